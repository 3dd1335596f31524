import createClient from "openapi-fetch";
import type { paths } from "./api.js";

const client = createClient<paths>();
declare const image: File;

await client.POST("/v1/enhance", { body: { image }, parseAs: "blob" });
await client.POST("/v1/enhance", { body: { image, method: "steerable", params: { sigma: 10 } } });
await client.POST("/v1/jobs", { body: { image, steps: [{ method: "destripe" }, { method: "auto", params: {} }] } });
const { data: accepted } = await client.POST("/v1/jobs", { body: { source: "s3://bucket/noisy.png" } });
const path = { job_id: accepted!.id };
const { data: job } = await client.GET("/v1/jobs/{job_id}", { params: { path, query: { wait: 60 } } });
export const sigma: number | undefined = job?.report?.noise?.sigma;
export const warnings: string[] | undefined = job?.report?.warnings;

// @ts-expect-error
await client.POST("/v1/enhance", { body: { image, method: "steerabel" } });
// @ts-expect-error
await client.POST("/v1/enhance", { body: { image: 3 } });
