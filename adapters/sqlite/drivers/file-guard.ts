// Refuses to use a file that another copy of SQLite in this process is using, or has used.
//
// Unix keeps locks for a whole process, so two copies do not see each other's. Both may write at
// once, and the first to close deletes the WAL under the other. Each copy opens a database's `-shm`
// file once, however many connections it has, so those descriptors count the copies.

import { MillraceError } from "../../../src/core/errors.ts";
import { countDeleted, descriptorsOf, idOf, lockedBytes } from "./open-files.ts";
import { sharedMemoryMappings } from "./shared-memory.ts";

/** The byte of the `-shm` file that a copy locks just by having it open. */
const OPEN_LOCK = 128;

const PASS_IT = "give sqlite() your own database in place of the path, as in sqlite(db), ";

function logIdOf(path: string): string | undefined {
  const [wal, shm] = [idOf(`${path}-wal`), idOf(`${path}-shm`)];
  return wal && shm && `${wal} ${shm}`;
}

/** Whether some copy still has open a `-shm` file that was deleted, though its database was not. */
function hasDeletedLog(path: string): boolean {
  return countDeleted(`${path}-shm`) > 0 && countDeleted(path) === 0;
}

function refusal(path: string, fault: string, firstCure: string): MillraceError {
  const cure = `Use one SQLite library for this file: ${firstCure}or give Millrace a file of its own.`;
  return new MillraceError("store_failed", `${JSON.stringify(path)} ${fault} ${cure}`);
}

const LOST_LOG =
  "has lost the write-ahead log that this process was using, so new jobs would vanish. That " +
  "happens when another SQLite library in the process closes the file, or when it is deleted. " +
  "Restart the process.";

/**
 * For the app's own client. The app may reopen it or change its journal mode, so a new log is a fault
 * only while the old one is still open. Call the check before and after each batch.
 */
export function lostLogCheck(path: string): () => void {
  let known: string | undefined;
  return () => {
    const logId = path === "" ? undefined : logIdOf(path);
    if (known !== undefined && logId !== known && hasDeletedLog(path)) {
      throw refusal(path, LOST_LOG, "open it with that one everywhere, ");
    }
    known = logId;
  };
}

/** For a file that the store opens by its path. */
export class FileGuard {
  readonly #path: string;
  /** The WAL and `-shm` files that our connection opened. */
  #logId: string | undefined;
  #mappingsChecked: string | undefined;
  /** Opening the file wipes another copy's locks, and so the signs of a transaction it had open. */
  readonly #wasIdle: boolean;

  /** Make it before the connection first reads the file. */
  constructor(path: string) {
    this.#path = path;
    this.#wasIdle = this.#holdsNoLock();
  }

  /**
   * Whether a transaction in this process is open on a file that has no WAL yet. If another copy
   * has it, SQLite would let us switch to WAL under it.
   */
  isLockedWithoutWal(): boolean {
    if (idOf(`${this.#path}-shm`)) return false;
    const descriptors = descriptorsOf(this.#path);
    const locked = lockedBytes(descriptors);
    if (locked) return locked.length > 0;
    return descriptors.length > 1 && idOf(`${this.#path}-journal`) !== undefined;
  }

  /** Whether every copy is known to be between transactions. */
  isIdle(): boolean {
    return this.#wasIdle && this.#holdsNoLock();
  }

  #holdsNoLock(): boolean {
    return (
      lockedBytes(descriptorsOf(`${this.#path}-shm`))?.every((byte) => byte === OPEN_LOCK) ?? false
    );
  }

  /** Call once the connection has read the file in WAL mode. */
  noteOpened(): void {
    if (!idOf(this.#path)) return;
    // A new connection shares the `-shm` file of its copy's older ones.
    this.#logId = (!hasDeletedLog(this.#path) && logIdOf(this.#path)) || "lost";
  }

  findLostLog(): MillraceError | undefined {
    const isLost = this.#logId !== undefined && this.#logId !== logIdOf(this.#path);
    return isLost ? refusal(this.#path, LOST_LOG, PASS_IT) : undefined;
  }

  findOtherCopy(): MillraceError | undefined {
    // A server may have thousands of descriptors, so count them only when the mappings have changed.
    const mappings = sharedMemoryMappings(`${this.#path}-shm`);
    if (mappings !== undefined && mappings === this.#mappingsChecked) return undefined;
    if (descriptorsOf(`${this.#path}-shm`).length > 1) {
      const fault =
        "is also open in another SQLite library in this process, such as better-sqlite3 or " +
        "node:sqlite. They cannot see each other's locks, so jobs would be lost.";
      return refusal(this.#path, fault, PASS_IT);
    }
    this.#mappingsChecked = mappings;
    return undefined;
  }
}
