// Checks the records of an export before they are imported.
import { MillraceError } from "../../core/errors.ts";
import { isRecord, show } from "../../core/support/check.ts";
import { formatPath } from "../../core/values/path.ts";
import { FIRST_FAULT } from "./fields.ts";
import { anyRecord, type ExportRecord } from "./records.ts";

function invalid(message: string): MillraceError {
  return new MillraceError("invalid_value", message);
}

/** `where` begins the message, which names the field at fault. */
export function checkRecord(value: unknown, where = "The record"): ExportRecord {
  if (!isRecord(value)) {
    throw invalid(`${where} must be an object that millrace export wrote; got ${show(value)}.`);
  }
  const { data, error } = anyRecord.safeParse(value, FIRST_FAULT);
  const [issue] = error?.issues ?? [];
  if (!issue) return data as ExportRecord;
  const isUnknown = issue.code === "unrecognized_keys";
  const path = isUnknown ? [...issue.path, ...issue.keys.slice(0, 1)] : issue.path;
  const problem = isUnknown
    ? "there is no such field"
    : issue.message.replace(/^Invalid input: /, "");
  throw invalid(`${where} is not valid. ${formatPath("", path).replace(/^\./, "")}: ${problem}.`);
}

/** Checks the records of a file in order, and that none is missing. The file may hold several exports. */
export class ExportCheck {
  /** Since the header, or `undefined` outside an export. */
  #records: number | undefined;
  #hasEnded = false;

  add(value: unknown, where: string): ExportRecord {
    const isHeader = isRecord(value) && value.type === "header";
    if (this.#records === undefined && !isHeader) {
      throw invalid(
        `${where} is not the header that an export begins with. Give a whole file from millrace export.`,
      );
    }
    if (this.#records !== undefined && isHeader) {
      throw invalid(
        `${where} begins another export, but the one before has no end record. Export again.`,
      );
    }
    const record = checkRecord(value, where);
    if (record.type !== "end") {
      this.#records = isHeader ? 0 : (this.#records as number) + 1;
      return record;
    }
    if (record.records !== this.#records) {
      throw invalid(
        `${where} says that the export has ${record.records} records, but it has ${this.#records}. ` +
          "Export again or, if lines were removed on purpose, correct the count.",
      );
    }
    this.#records = undefined;
    this.#hasEnded = true;
    return record;
  }

  finish(): void {
    if (this.#records !== undefined) {
      throw invalid(
        `The export was cut short: it stops after ${this.#records} records, with no end record. Export again.`,
      );
    }
    if (!this.#hasEnded) throw invalid("There is no export to read: the input is empty.");
  }
}
