// A zip of files, uncompressed.

const MOST_BYTES = 2 ** 32 - 1;
const UTF8_NAMES = 0x800;
const TABLE = Uint32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = value & 1 ? 0xedb88320 ^ (value >>> 1) : value >>> 1;
  return value;
});

function crc32(bytes) {
  let sum = -1;
  for (let at = 0; at < bytes.length; at++) sum = TABLE[(sum ^ bytes[at]) & 255] ^ (sum >>> 8);
  return ~sum >>> 0;
}

const short = (value) => [value & 255, (value >>> 8) & 255];
const long = (value) => [...short(value), ...short(value >>> 16)];

function stamp(now) {
  const time = (now.getHours() << 11) | (now.getMinutes() << 5) | (now.getSeconds() >> 1);
  return [...short(time), ...short(((now.getFullYear() - 1980) << 9) | ((now.getMonth() + 1) << 5) | now.getDate())];
}

/** `files` have a `name` and a `blob`. A name that is taken gets a number. */
export async function zipOf(files) {
  const [parts, list, taken] = [[], [], new Set()];
  let offset = 0;
  for (const { name, blob } of files) {
    let own = name;
    for (let count = 2; taken.has(own.toLowerCase()); count++) own = `${count}-${name}`;
    taken.add(own.toLowerCase());
    const [text, sum] = [new TextEncoder().encode(own), crc32(new Uint8Array(await blob.arrayBuffer()))];
    const sizes = [...long(blob.size), ...long(blob.size), ...short(text.length), 0, 0];
    const common = [...short(20), ...short(UTF8_NAMES), 0, 0, ...stamp(new Date()), ...long(sum), ...sizes];
    const head = Uint8Array.from([...long(0x04034b50), ...common, ...text]);
    list.push(Uint8Array.from([...long(0x02014b50), ...short(20), ...common, ...Array(10).fill(0), ...long(offset), ...text]));
    parts.push(head, blob);
    offset += head.length + blob.size;
    if (offset > MOST_BYTES) throw new Error("The results have over 4 GB together. Download them one by one.");
  }
  const [count, length] = [short(list.length), list.reduce((sum, entry) => sum + entry.length, 0)];
  const end = [...long(0x06054b50), ...long(0), ...count, ...count, ...long(length), ...long(offset), 0, 0];
  return new Blob([...parts, ...list, Uint8Array.from(end)], { type: "application/zip" });
}
