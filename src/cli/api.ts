import { isMillraceError } from "../core/errors.ts";
import { isJobId } from "../core/job/id.ts";
import { MAY_HAVE_WRITTEN } from "../core/support/lost-reply.ts";
import type { Sent } from "../core/support/sent.ts";
import { jobNotFound } from "../engine/job-lookup.ts";
import { type Errand, Transport } from "../service/client/transport.ts";
import { usageError } from "./failure.ts";
import type { Settings } from "./settings/layers.ts";
import { placeOf } from "./settings/secrets.ts";

type Query = Record<string, string | number | null | undefined>;
type Extras = Omit<Errand, "method" | "path">;

/** Commands speak REST to a database and a service alike, so each rule is the API's alone. */
export class Api {
  /** The database or service, without its secrets. */
  readonly place: string;
  readonly #transport: Transport;
  readonly #reword: (error: Error & { code: string }) => string;

  constructor(
    place: string,
    transport: Transport,
    reword: (error: Error & { code: string }) => string,
  ) {
    this.place = place;
    this.#transport = transport;
    this.#reword = reword;
  }

  /** Whether a request that gets no answer is sent again, and so needs a key. */
  get repeats(): boolean {
    return this.#transport.retries > 0;
  }

  get<Reply>(path: string, query: Query = {}, extras: Extras = {}): Promise<Sent<Reply>> {
    const given = Object.entries(query).filter(
      ([, value]) => value !== undefined && value !== null,
    );
    const search = new URLSearchParams(
      given.map(([name, value]): [string, string] => [name, String(value)]),
    );
    return this.send("GET", given.length > 0 ? `${path}?${search}` : path, extras);
  }

  async send<Reply>(method: string, path: string, extras: Extras = {}): Promise<Sent<Reply>> {
    try {
      return await this.#transport.send({ method, path, ...extras });
    } catch (error) {
      if (!isMillraceError(error)) throw error;
      if (method === "GET") error.message = error.message.replace(MAY_HAVE_WRITTEN, "");
      error.message = this.#reword(error);
      throw error;
    }
  }
}

export function remoteApi(settings: Settings): Api {
  const { url, token, withheld } = settings;
  const place = placeOf(settings);
  if (!token) {
    const why = withheld.token ? ` The one in ${withheld.token} is for another URL.` : "";
    throw usageError(`${place} needs a token.${why} Give --token, or set MILLRACE_TOKEN.`);
  }
  const transport = new Transport({
    url: url?.value as string,
    token: token.value,
    retries: 3,
    timeout: "40s",
  });
  return new Api(place, transport, ({ code, message }) => {
    if (code === "unauthenticated")
      return `${place} refused the token from ${token.from}. ${message}`;
    if (code === "no_such_route") {
      return `${message} Check that ${place} is where the API is mounted, and that it runs this release.`;
    }
    return code === "service_unavailable" ? `${place}: ${message}` : message;
  });
}

// Any other text could lead to another route.
export function jobPath(id: string): string {
  if (isJobId(id)) return `/jobs/${id}`;
  throw jobNotFound(id);
}

export function segment(name: string): string {
  if (/^\.{0,2}$/.test(name)) throw usageError(`"${name}" is not a name. Is a variable unset?`);
  return encodeURIComponent(name);
}
