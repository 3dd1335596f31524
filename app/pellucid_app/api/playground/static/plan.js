// A finished job's plan, as steps for a piece of its input.

/** Where `auto` planned each image or slice by itself, that of the one in view. */
function planInView({ report, input }, slice) {
  const isApart = (letter) =>
    report.params.independent.toUpperCase().includes(letter) && input.shape[input.axes.indexOf(letter)] > 1;
  let own = report.images?.find(({ series, plan }) => series === report.series && plan) ?? report;
  if (!isApart("C")) for (const letter of [..."TZ"].filter(isApart)) own = own.slices?.[slice[letter.toLowerCase()]] ?? own;
  return own.plan ?? report.plan;
}

/** The same steps, which now measure the noise for themselves unless the request stated it. */
export function withoutProfiles(steps, { report: { params: asked } }) {
  const stated = { profile: undefined, sigma: asked.sigma, noise: asked.noise };
  return steps.map((step) => (step.params.profile ? { ...step, params: { ...step.params, ...stated } } : step));
}

export function stepsForPiece(job, slice, strength, methods) {
  const { params: asked, mosaic, chroma } = job.report;
  // A piece is a TIFF, which cannot name a raw frame's pattern.
  const isMosaic = mosaic && (mosaic.pattern ?? "RGGB").length === 4;
  const shared = { independent: asked.independent, planes: undefined, ...(isMosaic && { mosaic: "2x2" }) };
  const hasStrength = (method) => "strength" in methods.find(({ name }) => name === method).params.properties;
  const steps = planInView(job, slice)
    .filter(({ params }) => params.planes !== "chroma")
    .map(({ method, params }) => ({ method, params: { ...params, ...shared, ...(hasStrength(method) && { strength }) } }));
  // A piece of a clip is red, green and blue, which the profile of its luma does not describe.
  return chroma ? withoutProfiles(steps, job) : steps;
}
