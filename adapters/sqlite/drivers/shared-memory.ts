// Which `-shm` files this process has mapped. Only Linux tells.

import { files, ifReadable } from "./open-files.ts";

const MAPPINGS = "/proc/self/map_files";

interface Listing {
  /** `mappedPages()` just before it was made. */
  pages: string | undefined;
  /** Each file's name, by its link in `MAPPINGS`. */
  names: [link: string, name: string][];
  text: string;
}

let last: Listing | undefined;
let sizes: { descriptor: number; bytes: Uint8Array; decoder: TextDecoder } | undefined;

/** Names each file once for each mapping. The caller has `own` open, so it cannot have been unmapped. */
export function sharedMemoryMappings(own: string): string | undefined {
  // Listing them takes as long as a commit. A new one raises the total of mapped pages, unless it
  // has taken the place of an old one.
  const pages = ifReadable(mappedPages);
  const isStillMapped = ([link, name]: [string, string]): boolean =>
    name === own || ifReadable(() => files.readlinkSync(link)) === name;
  const isSame = pages !== undefined && pages === last?.pages && last.names.every(isStillMapped);
  if (!isSame) last = ifReadable(() => list(pages));
  return last?.text || undefined;
}

/** How many pages the process has mapped in all, and as private data. */
function mappedPages(): string | undefined {
  sizes ??= {
    descriptor: files.openSync("/proc/self/statm"),
    bytes: new Uint8Array(128),
    decoder: new TextDecoder(),
  };
  const { descriptor, bytes, decoder } = sizes;
  const length = files.readSync(descriptor, bytes, 0, bytes.length, 0);
  const [all, , , , , data] = decoder.decode(bytes.subarray(0, length)).split(" ");
  // A sandbox that only imitates this file leaves the second at zero.
  return Number(data) > 0 ? `${all} ${data}` : undefined;
}

function list(pages: string | undefined): Listing {
  const names = files
    .readdirSync(MAPPINGS)
    .filter(mayBeShm)
    .map((range): [string, string] => [
      `${MAPPINGS}/${range}`,
      files.readlinkSync(`${MAPPINGS}/${range}`),
    ])
    .filter(([, name]) => name.includes("-shm"));
  return { pages, names, text: names.map(([, name]) => name).join() };
}

function mayBeShm(range: string): boolean {
  const size =
    Number.parseInt(range.slice(range.indexOf("-") + 1), 16) - Number.parseInt(range, 16);
  // SQLite maps 32 KiB at a time, or a page if that is larger.
  return size === 32_768 || size === 65_536;
}
