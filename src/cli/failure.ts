// The CLI's exit codes and error type.
export const EXIT = { failed: 1, usage: 2, unfinished: 3, interrupted: 130, pipeClosed: 141 };

/** An error that the user can act on, so it is shown without a stack. */
export class CliError extends Error {
  readonly code: string;
  readonly exitCode: number;

  constructor(code: string, message: string, exitCode = EXIT.failed) {
    super(message);
    this.code = code;
    this.exitCode = exitCode;
  }
}

export function usageError(message: string): CliError {
  return new CliError("usage", message, EXIT.usage);
}

const FILE_FAULTS: Record<string, string> = {
  ENOENT: "there is no such file or folder",
  EACCES: "permission was denied",
  EPERM: "permission was denied",
  EISDIR: "it is a folder",
  ENOTDIR: "a part of its path is not a folder",
  EEXIST: "a file is in the way",
  ENOSPC: "the disk is full",
  EROFS: "the disk is read-only",
};

/** Turns a system call's error into a readable `CliError`. Returns any other error unchanged. */
export function fileError(error: unknown, doing: string): unknown {
  const { code = "", syscall } = (error ?? {}) as NodeJS.ErrnoException;
  if (syscall === undefined) return error;
  return new CliError("file_failed", `Could not ${doing}: ${FILE_FAULTS[code] ?? code}.`);
}
