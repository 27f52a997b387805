// The REST client that commands use, for a deployed service or an in-process API.
import { isMillraceError } from "../core/errors.ts";
import { isJobId } from "../core/job/id.ts";
import { MAY_HAVE_WRITTEN } from "../core/support/lost-reply.ts";
import type { Sent } from "../core/support/sent.ts";
import { jobNotFound } from "../engine/job-lookup.ts";
import type { JobUpdate } from "../engine/watch/update.ts";
import { readStream, type StreamRequest } from "../service/client/streams.ts";
import { Transport, type TransportRequest } from "../service/client/transport.ts";
import { usageError } from "./failure.ts";
import type { CliSettings } from "./settings/layers.ts";
import { locationOf } from "./settings/secrets.ts";

type RequestQuery = Record<string, string | number | boolean | null | undefined>;
type RequestExtras = Omit<TransportRequest, "method" | "path">;

/** Commands use REST for a database and a service alike, so only the API enforces the rules. */
export class ApiClient {
  /** The database or service, without its secrets. */
  readonly location: string;
  readonly #transport: Transport;
  readonly #reword: (error: Error & { code: string }) => string;

  constructor(
    location: string,
    transport: Transport,
    reword: (error: Error & { code: string }) => string,
  ) {
    this.location = location;
    this.#transport = transport;
    this.#reword = reword;
  }

  /** Whether unanswered requests are retried, in which case they need an idempotency key. */
  get retriesRequests(): boolean {
    return this.#transport.retries > 0;
  }

  get<Reply>(
    path: string,
    query: RequestQuery = {},
    extras: RequestExtras = {},
  ): Promise<Sent<Reply>> {
    return this.send("GET", withQuery(path, query), extras);
  }

  async send<Reply>(
    method: string,
    path: string,
    extras: RequestExtras = {},
  ): Promise<Sent<Reply>> {
    try {
      return await this.#transport.send({ method, path, ...extras });
    } catch (error) {
      throw this.#explain(error, method);
    }
  }

  /** Gives `take` each chunk of a stream while it answers true. Returns how its job ended, if it did. */
  async read<Chunk>(
    request: StreamRequest,
    take: (chunk: Chunk) => Promise<boolean>,
  ): Promise<JobUpdate | undefined> {
    const chunks = readStream<Chunk>(this.#transport, request);
    try {
      for (;;) {
        const { done, value } = await chunks.next();
        if (done) return value;
        if (!(await take(value))) return undefined;
      }
    } catch (error) {
      throw this.#explain(error, "GET");
    } finally {
      await chunks.return(undefined);
    }
  }

  #explain(error: unknown, method: string): unknown {
    if (!isMillraceError(error)) return error;
    if (method === "GET") error.message = error.message.replace(MAY_HAVE_WRITTEN, "");
    error.message = this.#reword(error);
    return error;
  }
}

export function remoteApi(settings: CliSettings): ApiClient {
  const { url, token, withheld } = settings;
  const location = locationOf(settings);
  if (!token) {
    const why = withheld.token ? ` The one in ${withheld.token} is for another URL.` : "";
    throw usageError(`${location} needs a token.${why} Give --token, or set MILLRACE_TOKEN.`);
  }
  const transport = new Transport({
    url: url?.value as string,
    token: token.value,
    retries: 3,
    timeout: "40s",
  });
  return new ApiClient(location, transport, ({ code, message }) => {
    if (code === "unauthenticated")
      return `${location} refused the token from ${token.from}. ${message}`;
    if (code === "no_such_route") {
      return `${message} Check that ${location} is where the API is mounted, and that it runs this release.`;
    }
    return code === "service_unavailable" ? `${location}: ${message}` : message;
  });
}

// Validate the id first: arbitrary text in the path could match another route.
export function jobPath(id: string): string {
  if (isJobId(id)) return `/jobs/${id}`;
  throw jobNotFound(id);
}

export function segment(name: string): string {
  if (/^\.{0,2}$/.test(name)) throw usageError(`"${name}" is not a name. Is a variable unset?`);
  return encodeURIComponent(name);
}

export function withQuery(path: string, query: RequestQuery): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null);
  const search = new URLSearchParams(
    given.map(([name, value]): [string, string] => [name, String(value)]),
  );
  return given.length > 0 ? `${path}?${search}` : path;
}
