import { expect, test } from "vitest";
import { compareHttp } from "./http.ts";
import { firstReport, plant } from "./planted.ts";

const report = firstReport("openapi.json");
const TEXT = { type: "string" };

function breaksAfter(edit) {
  const document = JSON.parse(report);
  const { paths, components } = document;
  const { post: enqueue, get: list } = paths["/jobs"];
  const bulk = paths["/jobs/bulk"].post.requestBody.content["application/json"].schema;
  edit({ ...components.schemas, paths, enqueue, list, bulk });
  expect(document).not.toEqual(JSON.parse(report));
  return compareHttp(report, JSON.stringify(document));
}

function addRequired(schema, name: string) {
  schema.properties[name] = TEXT;
  schema.required.push(name);
}

const query = (required: boolean) => ({ name: "tag", in: "query", required, schema: TEXT });

test("a schema may be renamed", () => {
  expect(compareHttp(report, plant(report, /\b(NewJob|Flow)"/g, 'Other$1"'))).toEqual([]);
});

test.each([
  ["a new route", ({ paths, list }) => Object.assign(paths, { "/tags": { get: list } })],
  ["a new optional parameter", ({ list }) => list.parameters.push(query(false))],
  ["a new optional field", ({ NewJob }) => Object.assign(NewJob.properties, { tag: TEXT })],
  ["a new field in an answer", ({ Job }) => addRequired(Job, "tag")],
  ["a new enum value", ({ Job }) => Job.properties.state.enum.push("held")],
  ["a new optional body", ({ list }) => Object.assign(list, { requestBody: { content: {} } })],
  ["a raised limit", ({ bulk }) => bulk.properties.jobs.maxItems++],
  ["other wording", ({ list }) => Object.assign(list, { summary: "Find jobs" })],
])("%s is no break", (_, edit) => {
  expect(breaksAfter(edit)).toEqual([]);
});

test.each([
  ["GET /jobs: was removed", ({ paths }) => delete paths["/jobs"].get],
  ["GET /jobs query cursor: was removed", ({ list }) => list.parameters.pop()],
  ["query tag: is new and required", ({ list }) => list.parameters.push(query(true))],
  ["queue: became required", ({ list }) => Object.assign(list.parameters[0], { required: true })],
  ["tag: became required", ({ NewJob }) => addRequired(NewJob, "tag")],
  ["priority: was removed", ({ NewJob }) => delete NewJob.properties.priority],
  ["progress: was removed", ({ Job }) => delete Job.properties.progress],
  ["id: is no longer always there", ({ Job }) => Job.required.shift()],
  [
    "created: type changed",
    ({ Enqueued }) => Object.assign(Enqueued.properties, { created: TEXT }),
  ],
  ["error: has a new form", ({ Job }) => Job.properties.error.anyOf.push(TEXT)],
  ['lost the enum "cancelled"', ({ Job }) => Job.properties.state.enum.pop()],
  ["maxItems changed", ({ bulk }) => bulk.properties.jobs.maxItems--],
  ["pattern changed", ({ NewJob }) => Object.assign(NewJob.properties.name, { pattern: "^a" })],
  ["POST /jobs 201: was removed", ({ enqueue }) => delete enqueue.responses[201]],
  ["now requires a body", ({ list }) => Object.assign(list, { requestBody: { required: true } })],
  ["lost the security", ({ list }) => list.security[0].bearer.push("admin")],
])("a break is reported as %s", (expected, edit) => {
  expect(breaksAfter(edit).join("\n")).toContain(expected);
});
