// Refuses to use a file that another copy of SQLite in this process is using, or has used.
//
// Unix keeps locks for a whole process, so two copies do not see each other's. Both may write at
// once, and the first to close deletes the WAL under the other. Each copy opens a database's `-shm`
// file once, however many connections it has, so those descriptors count the copies.

import { MillraceError } from "../../../../src/core/errors.ts";

interface FileStats {
  dev: bigint;
  ino: bigint;
}

interface Files {
  readdirSync(path: string): string[];
  readFileSync(path: string, encoding: "latin1"): string;
  statSync(path: string, options: { bigint: true }): FileStats;
  fstatSync(descriptor: number, options: { bigint: true }): FileStats;
}

// Not imported, so that bundles for Workers still build.
const host = (globalThis as { process?: { getBuiltinModule?(name: string): unknown } }).process;
const files = host?.getBuiltinModule?.("node:fs") as Files;

const CURE =
  "Use one SQLite library for this file: give sqlite() your own database in place of the path, " +
  "as in sqlite(db), or give Millrace a file of its own.";

/** `undefined` if the file is missing, or this system will not tell. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function idOf(file: string | number): string | undefined {
  const options = { bigint: true } as const;
  const stats = ifReadable(() =>
    typeof file === "string" ? files.statSync(file, options) : files.fstatSync(file, options),
  );
  return stats && `${stats.dev}:${stats.ino}`;
}

function descriptorsOf(path: string): number[] {
  const id = idOf(path);
  const all = ifReadable(() => files.readdirSync("/dev/fd").map(Number)) ?? [];
  return all.filter((descriptor) => id !== undefined && idOf(descriptor) === id);
}

/** On Linux, this process's memory mappings of `-shm` files. They change whenever a copy comes or goes. */
function sharedMemoryMappings(): string | undefined {
  const maps = ifReadable(() => files.readFileSync("/proc/self/maps", "latin1"));
  return maps
    ?.split("\n")
    .filter((line) => line.includes("-shm"))
    .join();
}

export class FileGuard {
  readonly #path: string;
  /** The WAL and `-shm` files that our connection opened. */
  #logId: string | undefined;
  #mappingsChecked: string | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /**
   * Whether a transaction in this process is open on a file that has no WAL yet. If another copy
   * has it, SQLite would let us switch to WAL under it.
   */
  isLockedWithoutWal(): boolean {
    if (idOf(`${this.#path}-shm`)) return false;
    return descriptorsOf(this.#path).some((descriptor, _, all) => {
      const info = ifReadable(() =>
        files.readFileSync(`/proc/self/fdinfo/${descriptor}`, "latin1"),
      );
      if (info !== undefined) return info.includes("\nlock:");
      return all.length > 1 && idOf(`${this.#path}-journal`) !== undefined;
    });
  }

  /** Call once the connection has read the file in WAL mode. */
  noteOpened(): void {
    if (idOf(this.#path)) this.#logId = this.#currentLogId() ?? "missing";
  }

  /** What makes the file unsafe to use now, if anything. */
  findFault(): MillraceError | undefined {
    return this.findLostLog() ?? this.#findOtherCopy();
  }

  findLostLog(): MillraceError | undefined {
    if (this.#logId === undefined || this.#logId === this.#currentLogId()) return undefined;
    return this.#refusal(
      "has lost the write-ahead log that this process was using, so new jobs would vanish. That " +
        "happens when another SQLite library in the process closes the file, or when it is deleted. " +
        "Restart the process.",
    );
  }

  #findOtherCopy(): MillraceError | undefined {
    // A server may have thousands of descriptors, so they are counted only when need be.
    const mappings = sharedMemoryMappings();
    if (mappings !== undefined && mappings === this.#mappingsChecked) return undefined;
    if (descriptorsOf(`${this.#path}-shm`).length > 1) {
      return this.#refusal(
        "is also open in another SQLite library in this process, such as better-sqlite3 or " +
          "node:sqlite. They cannot see each other's locks, so jobs would be lost.",
      );
    }
    this.#mappingsChecked = mappings;
    return undefined;
  }

  #currentLogId(): string | undefined {
    const [wal, shm] = [idOf(`${this.#path}-wal`), idOf(`${this.#path}-shm`)];
    return wal && shm && `${wal} ${shm}`;
  }

  #refusal(fault: string): MillraceError {
    return new MillraceError("store_failed", `${JSON.stringify(this.#path)} ${fault} ${CURE}`);
  }
}
