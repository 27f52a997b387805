// What the system will say about the files that this process has open.

import { builtinModule } from "../../../src/core/support/platform.ts";

interface FileStats {
  dev: bigint;
  ino: bigint;
}

export interface Files {
  readdirSync(path: string): string[];
  readlinkSync(path: string): string;
  readFileSync(path: string, encoding: "latin1"): string;
  openSync(path: string): number;
  readSync(descriptor: number, into: Uint8Array, from: number, length: number, at: number): number;
  statSync(path: string, options: { bigint: true }): FileStats;
  fstatSync(descriptor: number, options: { bigint: true }): FileStats;
}

export const files = builtinModule<Files>("node:fs") as Files;

/** `undefined` if the file is missing, or this system will not tell. */
export function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Stays the same for as long as the file exists, and differs for a new file of that name. */
export function idOf(file: string | number): string | undefined {
  const options = { bigint: true } as const;
  const stats = ifReadable(() =>
    typeof file === "string" ? files.statSync(file, options) : files.fstatSync(file, options),
  );
  return stats && `${stats.dev}:${stats.ino}`;
}

function allDescriptors(): number[] {
  return ifReadable(() => files.readdirSync("/dev/fd").map(Number)) ?? [];
}

/** How many descriptors are open on deleted files that had this path. Only Linux tells. */
export function countDeleted(path: string): number {
  const nameOf = (descriptor: number): string | undefined =>
    ifReadable(() => files.readlinkSync(`/proc/self/fd/${descriptor}`));
  return allDescriptors().filter((descriptor) => nameOf(descriptor) === `${path} (deleted)`).length;
}

export function descriptorsOf(path: string): number[] {
  const id = idOf(path);
  return allDescriptors().filter((descriptor) => id !== undefined && idOf(descriptor) === id);
}

/** The last byte of each range that is locked through these descriptors. Only Linux tells. */
export function lockedBytes(descriptors: readonly number[]): number[] | undefined {
  return ifReadable(() =>
    descriptors.flatMap((descriptor) => {
      const info = files.readFileSync(`/proc/self/fdinfo/${descriptor}`, "latin1");
      return Array.from(info.matchAll(/^lock:.* (\w+)$/gm), ([, end]) => Number(end));
    }),
  );
}
