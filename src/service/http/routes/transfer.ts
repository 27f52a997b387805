// The export and import routes.
import * as z from "zod";
import { exportPage } from "../../../admin/transfer/export.ts";
import { importRecords } from "../../../admin/transfer/import.ts";
import { ok, type Route, route } from "../route.ts";
import { named, text } from "../schemas/fields.ts";
import { cursor } from "../schemas/replies.ts";

// The core checks each record, and its errors name the field.
const records = z.array(z.unknown());

const counts = named(
  "ImportCounts",
  z.object({
    queues: z.int().describe("Those with a pause or overridden limits."),
    jobs: z.int(),
    entries: z.int().describe("Of those jobs' journals: steps, signals and children's reports."),
    messages: z.int(),
    schedules: z.int(),
  }),
);

const report = z.object({
  imported: counts,
  skipped: counts,
  conflicts: z
    .array(z.object({ id: z.string(), holder: z.string(), message: z.string() }))
    .describe("Jobs that were not imported, because the job `holder` has their key."),
});

export const transfer: Route[] = [
  route({
    id: "exportRecords",
    method: "GET",
    path: "/export",
    summary: "Export jobs, steps, schedules and settings",
    description:
      "Follow the cursor until it is null. A page may be empty before then. The records, one to a line, are the file that `millrace import` reads.",
    scope: "admin",
    coversEveryQueue: true,
    query: z.strictObject({ cursor: text("From the page before.").optional() }),
    replies: ok(z.object({ records, cursor }), "A page."),
    async handle({ runtime, query }) {
      return exportPage(runtime.client, query.cursor);
    },
  }),
  route({
    id: "importRecords",
    method: "POST",
    path: "/import",
    summary: "Import the records of an export",
    description:
      "Send them in order, one request after another. What is already there is left as it is, so a request can be repeated.",
    scope: "admin",
    coversEveryQueue: true,
    body: z.strictObject({ records }),
    replies: ok(report, "What was imported, and what was already there."),
    async handle({ runtime, body }) {
      return importRecords(runtime, body.records);
    },
  }),
];
