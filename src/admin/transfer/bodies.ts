// Checks the bodies of imported journal entries and outbox messages, since a bad one would stop its
// workflow or outbox for good. A body is a line of JSON, then a line for each value. Unknown fields
// pass, since these shapes may grow.
import * as z from "zod";
import { utf8Length } from "../../core/support/bytes.ts";
import type { PieceHead } from "../../engine/stream/pieces.ts";
import { LETTERS } from "../../store/journal.ts";
import * as field from "./fields.ts";

// Within Cloudflare's 2 MB for a row, and a request's 4 MiB when escaped.
const MAX_BYTES = 1_900_000;

export const body = z
  .string()
  .refine((given) => utf8Length(given) <= MAX_BYTES, {
    error: `is over ${MAX_BYTES} bytes`,
    abort: true,
  })
  .refine((given) => !/\p{Cs}/u.test(given), "has a lone surrogate");

const value = z.union([z.literal(""), field.textOf(field.json(field.MAX_VALUE_BYTES))], {
  error: "expected a JSON value of up to 1 MiB, or an empty line",
});

const bundleOf = (head: z.ZodType): z.ZodType<unknown, string> =>
  z
    .string()
    .transform((given) => given.split("\n"))
    .pipe(z.tuple([field.textOf(head)], value));

const step = z.looseObject({
  key: z.string(),
  startedAt: field.instant.optional(),
  finishedAt: field.instant.optional(),
  until: field.instant.optional(),
  end: z.enum(["succeeded", "failed"]).optional(),
  attempts: field.count.optional(),
  error: field.fault.optional(),
  letter: z.string().optional(),
  children: z.array(field.jobId).optional(),
  policy: z.enum(["fail-fast", "collect-all"]).optional(),
  revivals: field.count.optional(),
  forgiven: z.record(z.string(), field.count).optional(),
  failed: z.array(field.count).optional(),
});

const ownEntry = bundleOf(
  step
    .partial({ key: true })
    .extend({
      seq: field.count,
      death: z
        .looseObject({
          error: field.textOf(field.jobError),
          blamed: z.array(z.string()).optional(),
        })
        .optional(),
      revived: field.count.optional(),
    })
    .refine(
      ({ key, death, revived }) => (key ?? death ?? revived) !== undefined,
      "expected key, death or revived",
    ),
);

const letter = bundleOf(
  z.looseObject({
    weight: field.weight,
    order: z.string(),
    signal: z.string().optional(),
    child: field.jobId.optional(),
    error: field.fault.optional(),
  }),
);

const span = z.looseObject({
  part: z.string(),
  step: z.string().optional(),
  attempt: field.count,
  count: field.count.min(1),
});
const pieceHead = field.textOf(
  z.looseObject({ spans: z.array(span).optional(), cut: z.string().optional() }),
);

/** The body of a stream's piece that has this many offsets. See `engine/stream/pieces.ts`. */
export function pieceBody(offsets: number): z.ZodType {
  const fits = ([head, ...values]: [string, ...string[]]): boolean => {
    const { spans = [] } = JSON.parse(head) as PieceHead;
    const described = spans.reduce((sum, { count }) => sum + count, 0);
    return described <= values.length && values.length <= offsets;
  };
  return z
    .string()
    .transform((given) => given.split("\n"))
    .pipe(z.tuple([pieceHead], field.textOf(field.json(field.MAX_VALUE_BYTES))))
    .pipe(z.custom<[string, ...string[]]>().refine(fits, "has the wrong number of values"));
}

export const entryName = field.text(500);

export function entryBody(name: string): z.ZodType {
  return name.startsWith(LETTERS) ? letter : ownEntry;
}

const newJob = z.looseObject({
  id: field.jobId,
  name: field.name,
  meta: field.textOf(field.meta).nullable(),
  priority: field.priority,
  runAt: field.time.nullable(),
  delay: field.span,
  idempotencyKey: z.null(),
  unique: z.never().optional(),
  keepFor: field.span.nullable(),
  key: field.key.optional(),
  expiresAt: field.time.optional(),
  expiresIn: field.span.optional(),
  parent: field.parent.optional(),
  tags: field.tags.optional(),
});

const addressedLetter = z
  .string()
  .transform((given) => {
    const [head, ...lines] = given.split("\n");
    return [head, lines.join("\n")];
  })
  .pipe(
    z.tuple([
      field.textOf(
        z.looseObject({
          job: field.jobId,
          name: entryName.startsWith(LETTERS),
          weight: field.weight,
        }),
      ),
      letter,
    ]),
  );

const notice = field.textOf(
  z.looseObject({
    cancelled: field.jobId,
    parent: field.parent.nullable(),
    hasJournal: z.boolean(),
  }),
);

/** By the first character of the message's id. See `outbox/messages.ts`. */
const MESSAGES: Record<string, z.ZodType> = {
  1: bundleOf(z.looseObject({ jobs: z.array(newJob), token: field.token.optional() })),
  2: addressedLetter,
  3: bundleOf(z.looseObject({ ids: z.array(field.jobId) })),
  4: notice,
  5: notice,
};

export const messageId = field.token.regex(/^[1-5]/, "expected a message's id");

export function messageBody(id: string): z.ZodType {
  return MESSAGES[id.charAt(0)] ?? z.unknown();
}

/** The job that a checked message says was cancelled, if it is such a notice. */
export function cancelledIn({ id, body }: { id: string; body: string }): string | undefined {
  return messageBody(id) === notice ? JSON.parse(body).cancelled : undefined;
}
