import { runtimeOf } from "../../src/mill.ts";
import { ExportCheck } from "../../src/transfer/check.ts";
import { exportPage } from "../../src/transfer/export.ts";
import { importRecords } from "../../src/transfer/import.ts";

/** Every record, as it comes back from a file, and checked as one. */
export async function exportAll(mill) {
  const [records, check] = [[], new ExportCheck()];
  let cursor = null;
  for (let pages = 0; pages === 0 || cursor !== null; pages++) {
    if (pages > 200) throw new Error("The export does not end.");
    const page = await exportPage(runtimeOf(mill), cursor);
    records.push(...JSON.parse(JSON.stringify(page.records)));
    cursor = page.cursor;
  }
  for (const [index, record] of records.entries()) check.add(record, `Line ${index + 1}`);
  check.finish();
  return records;
}

export const importAll = (mill, records) => importRecords(runtimeOf(mill), records);

export const NONE = { queues: 0, jobs: 0, entries: 0, messages: 0, schedules: 0 };
