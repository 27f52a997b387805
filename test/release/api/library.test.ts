import { expect, test } from "vitest";
import { compareLibraries } from "./library.ts";
import { firstReport, plant } from "./planted.ts";

const report = firstReport("library.api.md");

type Edit = [from: string | RegExp, to: string];

const breaksAfter = (...edits: Edit[]) =>
  compareLibraries(
    report,
    edits.reduce((text, edit) => plant(text, ...edit), report),
  );

const member = (name: string, line: string): Edit => [
  new RegExp(`^(interface ${name}\\b.*\\{)$`, "m"),
  `$1\n${line}`,
];

const conditionalRuns = (fallback: string, ifUnknown: string): Edit => [
  /function nextRuns(\([^;]*\)): Date\[\];/,
  `function nextRuns<Given = ${fallback}>$1: unknown extends Given ? ${ifUnknown} : Given;`,
];

test("every type that no entry point exports may be renamed", () => {
  const exported = report.match(/^declare namespace [^}]*/gm).join();
  const internal = [...report.matchAll(/^(?:interface|type|const) (\w+)/gm)]
    .map(([, name]) => name)
    .filter((name) => !new RegExp(`\\b${name}\\b`).test(exported));
  expect(internal).toEqual(expect.arrayContaining(["ClaimRequest", "Message_2", "Storable"]));
  const names = new RegExp(`(?<!"|v1\\.)\\b(${internal.join("|")})\\b`, "g");
  expect(breaksAfter([names, "Renamed$1"])).toEqual([]);
});

test("parameters, tuple labels and type parameters may be renamed", () => {
  expect(
    breaksAfter(
      [/(?<=[([]|, |\.\.\.)(options|request|rest|input)(?=\??:)/g, "given"],
      [/\bCatalog\b/g, "C"],
    ),
  ).toEqual([]);
});

test("internal types may be split, merged or written in place", () => {
  expect(
    breaksAfter(
      ["interface Gate {", "interface Gate extends Part {}\ninterface Part {"],
      ["plan?: Plan;", 'plan?: "free" | "paid";'],
      ['extends Pick<ListRequest, "limit" | "maxBytes"> {', "{ limit: number; maxBytes: number;"],
    ),
  ).toEqual([]);
});

test.each<[string, ...Edit[]]>([
  [
    "exports and entry points",
    ["        createMillrace,", "$&\n        createMillrace as createMill,"],
    ["export { millrace }", "$&\ndeclare namespace added { export { work } }\nexport { added }"],
  ],
  [
    "optional members of what programs make",
    member("StoreAdmin", "tagged?(request: { tag: string }): Promise<string[]>;"),
    member("NewJob", "tags?: readonly string[];"),
    member("StoredJob", "tags?: string[];"),
    member("EnqueueOptions", "tags?: readonly string[];"),
    member("JobOptions", "undoOnCancel?: boolean;"),
  ],
  [
    "required members of what only Millrace makes",
    member("Millrace", "cancelAll(filter: ListOptions): Promise<BulkReport>;"),
    member("Job", "tags: string[];"),
    member("JobContext", "readonly emit: (value: unknown) => Promise<void>;"),
    member("JobDefinition", "readonly topics: string[];"),
  ],
  [
    "optional parameters, overloads and a callback's arguments",
    ["cancel(id: string): Promise<boolean>", "cancel(id: string, how?: object): Promise<boolean>"],
    member("Millrace", "pause(queues: string[]): Promise<number>;"),
    ["(attempt: number, error: unknown) =>", "(attempt: number, error: unknown, id: string) =>"],
  ],
  [
    "values in a list of strings, and wider arguments",
    ['type ErrorCode = "', 'type ErrorCode = "unsupported" | "'],
    ["database: string | URL |", "database: { exec(sql: string): void } | string | URL |"],
  ],
  [
    "a type parameter with a default",
    ["interface JobPage {", "interface JobPage<Result = unknown> {"],
    [/(interface JobPage[^}]*jobs: Job)/, "$1<Result>"],
  ],
  ["a condition that such a default meets", conditionalRuns("unknown", "NoInfer<Date[]>")],
])("it may gain %s", (_, ...edits) => {
  expect(breaksAfter(...edits)).toEqual([]);
});

test.each<[string, ...Edit[]]>([
  ["millrace.nextRuns: was removed", ["        nextRuns,\n", ""]],
  ["millrace.Hooks: was removed", ["        Hooks,", "        Hooks as Callbacks,"]],
  ["millrace_node.work: was removed", ["export { millrace_node }", ""]],
  [".resetLimits: was removed", ["resetLimits(queue: string): Promise<void>;", ""]],
  [".debounce: was removed", ["debounce?: DebounceOptions;", ""]],
  [".revivals: was removed", ["revivals?: number;", ""]],
  [".tagged: is new and required", member("StoreAdmin", "tagged(): Promise<void>;")],
  [".tags: is new and required", member("NewJob", "tags: string[];")],
  [".tags: is new and required", member("StoredJob", "tags: string[];")],
  [".zone: is new and required", member("WorkOptions", "zone: string;")],
  [".trace: is new and required", member("Logger", "trace(): void;")],
  [".undoes: is new and required", member("Undoable", "undoes: number;")],
  [".now: gained a signature", member("Clock", "now(unit: string): bigint;")],
  [".commit: became required", ["commit?(", "commit("]],
  [".examined: became optional", ["examined: number", "examined?: number"]],
  [".examined: became readonly", ["examined: number", "readonly examined: number"]],
  [".examined: changed", ["examined: number", "examined: number | null"]],
  [".examined: changed", ["examined: number", "examined: any"]],
  [".examples: changed", ["examples: string[]", "examples: number[]"]],
  ["nextRuns(): changed", conditionalRuns("unknown", "NoInfer<string[]>")],
  ["nextRuns(): changed", conditionalRuns("string", "Date[]")],
  [".timings[key]: changed", ["Tally = Record<string, number>", "Tally = Record<string, string>"]],
  ['lost the value "snooze"', [' | "snooze" |', " |"]],
  ['.plan: lost the value "free"', ['"paid" | "free"', '"paid" | "gratis"']],
  ["(argument 1): changed", ["database: string | URL |", "database: string |"]],
  [".steps(argument 1): changed", ["steps(id: string)", 'steps(id: "a" | "b")']],
  [".sweep(argument 1): was removed", ["sweep(options?: SweepOptions)", "sweep()"]],
  [".sweep(argument 1): became required", ["sweep(options?:", "sweep(options:"]],
  [".steps(argument 2): is new and", ["steps(id: string)", "steps(id: string, n: number)"]],
  ["Snooze(argument 1): changed", ["constructor(delay: Duration)", "constructor(delay: Date)"]],
  [
    "millrace.Snooze: can no longer be called",
    [/class Snooze[^}]*}/, "const Snooze: {};\ninterface Snooze {}"],
  ],
  [".stats(", ["stats(queue: string): Promise<QueueStats>;", ""]],
  ["changed as a type guard", ["error is DuplicateJobError", "boolean"]],
  [
    "lost its default",
    [
      "createProducer<Catalog extends JobCatalog = []>",
      "createProducer<Catalog extends JobCatalog>",
    ],
  ],
  ['lost its "const"', ["function chain<const Links", "function chain<Links"]],
  ["InputOf", ['["~types"]>["input"]', '["~types"]>["result"]']],
  ["enqueue", ["string extends T ? string | Date : T", "string extends T ? string : T"]],
  ["changed from RegExp", [" | ArrayBufferView | RegExp", " | ArrayBufferView"]],
  ["defineJob", ["InputTakenBy<Run, Input>, [", "InputTakenBy<Input, Run>, ["]],
  ["millrace.group", ["-readonly [Place", "readonly [Place"]],
  [".willRetry: was removed", [/(type FailResponse[^}]*)willRetry/, "$1retries"]],
])("%#: a break is reported as %s", (expected, ...edits) => {
  expect(breaksAfter(...edits).join("\n")).toContain(expected);
});

test("a generic method that returns its own interface is compared in finite time", () => {
  const method = "with<More extends JobDefinition>(job: More): Millrace<[More]>;";
  const recursive = plant(report, ...member("Millrace", method));
  expect(compareLibraries(recursive, recursive)).toEqual([]);
});

test("a report with a name that does not resolve is refused", () => {
  expect(() => breaksAfter(["from 'hono';", "from './absent.js';"])).toThrow("absent.js");
});
