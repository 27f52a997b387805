// The per-request context that pages render from, and the types that they share.

import type { Context } from "hono";
import type { html } from "hono/html";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { isMillraceError } from "../../core/errors.ts";
import { wallTime } from "../../core/support/clock.ts";
import type { Store } from "../../store/store.ts";
import { type Caller, mayUse } from "../http/auth/caller.ts";
import { type BodyLimits, readFormFields } from "../http/body.ts";
import { JsonText, memoryFor } from "../http/json-text.ts";
import { DEFAULT_BODY_LIMIT } from "../http/limits.ts";
import type { ServiceSettings } from "../http/options.ts";
import { apiFor, type DashboardApi, type SentJob } from "./api.ts";
import { currentPath, type LinkQuery, linkTo } from "./mount.ts";
import { startMetering } from "./refresh-cost.ts";

export type Markup = ReturnType<typeof html>;
/** What a template accepts. Text is escaped; `false`, `null` and `undefined` render nothing. */
export type HtmlContent =
  Markup | string | number | false | null | undefined | readonly HtmlContent[];
export type Fields = Partial<Record<string, string>>;

/** The context of one signed-in request. */
export interface View {
  c: Context;
  api: DashboardApi;
  caller: Caller;
  now: number;
  /** The query parameters, without empty ones. */
  query: Fields;
  /** This page's path and query, which its forms return to. */
  path: string;
  /** The page's script is asking, to bring it up to date. */
  isRefresh: boolean;
  /** The jobs that the service defines, on the caller's queues. */
  definedJobs(): { name: string; queue: string }[];
  /** Whether the store has an optional member. A feature that needs one is offered only then. */
  storeHas(member: keyof Store): boolean;
  link(path: string, query?: LinkQuery): string;
  /** What this request has cost so far. */
  rowsRead(): number;
}

export interface Page {
  title: string;
  /** The path of the navigation entry to highlight. */
  section: string;
  body: HtmlContent;
  /** In milliseconds. Absent if it does not refresh. */
  refresh?: number;
  status?: ContentfulStatusCode;
}

export const FAST_REFRESH = 5000;
/** For pages that read many jobs. */
export const SLOW_REFRESH = 30_000;

export function viewOf(c: Context, settings: ServiceSettings): View {
  const caller: Caller = c.get("millraceCaller");
  const { client, clock, specs } = settings.runtime;
  return {
    c,
    caller,
    api: apiFor({ settings, caller, requestId: c.get("requestId") }),
    now: wallTime(clock),
    query: withoutEmpty(Object.entries(c.req.query())),
    path: currentPath(c),
    isRefresh: c.req.header("X-Millrace-Refresh") !== undefined,
    definedJobs: () => [...specs.values()].filter(({ queue }) => mayUse(caller, queue)),
    storeHas: (member) => Boolean(client.store[member]),
    link: (path, query) => linkTo(c, path, query),
    rowsRead: settings.alwaysLive ? () => 0 : startMetering(client),
  };
}

/** The limit on a form that has no field for JSON. */
export const SMALL_FORM_BYTES = 64 * 1024;

/** A field that was left empty is absent. */
export async function readForm(c: Context, limits: BodyLimits): Promise<Fields> {
  return withoutEmpty(await readFormFields(c, limits));
}

// The API parses the value a second time, so each copy gets half of the memory.
export const jsonIn = (text = "", what: string): unknown =>
  new JsonText(what).add(text).parse(memoryFor(DEFAULT_BODY_LIMIT) / 2);

function withoutEmpty(entries: [string, string][]): Fields {
  return Object.fromEntries(entries.filter(([, value]) => value !== ""));
}

/**
 * The queue to filter by. Credentials limited to some queues can list only one at a time, by
 * default their first.
 */
export function chosenQueue({ query, caller }: View): string | undefined {
  return query.queue ?? caller.queues?.[0];
}

export const jobPagePath = (id: string): string => `/jobs/${encodeURIComponent(id)}`;
export const queuePagePath = (queue: string): string => `/queues/${encodeURIComponent(queue)}`;

/** Reads jobs by id, omitting deleted ones and those on queues that the caller may not see. */
export async function readJobs(
  { api }: View,
  ids: readonly string[],
): Promise<Map<string, SentJob>> {
  const jobs = await Promise.all(
    ids.map((id) =>
      api.call<SentJob>("getJob", { params: { id } }).catch((error: unknown) => {
        if (isMillraceError(error, "job_not_found") || isMillraceError(error, "forbidden")) return;
        throw error;
      }),
    ),
  );
  return new Map(jobs.flatMap((job) => (job ? [[job.id, job]] : [])));
}
