import { type EnqueueOptions, type ErrorCode, isMillraceError, type Millrace } from "millrace";

export interface Service {
  token: string | undefined;
  jobNames: readonly string[];
  mill: Millrace;
}

const MAX_BODY = 2 * 1024 * 1024;

const STATUS: Partial<Record<ErrorCode, number>> = {
  invalid_option: 400,
  invalid_input: 400,
  invalid_value: 400,
  value_too_large: 413,
  store_unavailable: 503,
  store_overloaded: 503,
};

function problem(status: number, detail: string): Response {
  return Response.json({ status, detail }, { status });
}

/** `POST /jobs` and `GET /jobs/{id}`, behind a bearer token. */
export async function handle(request: Request, service: Service): Promise<Response> {
  if (!service.token) {
    return problem(503, "No token is set. Run: npx wrangler secret put MILLRACE_TOKEN");
  }
  if (
    !(await isSameSecret(request.headers.get("Authorization") ?? "", `Bearer ${service.token}`))
  ) {
    return problem(401, "Send the header Authorization: Bearer <MILLRACE_TOKEN>.");
  }
  const route = `${request.method} ${new URL(request.url).pathname.replace(/%3A/gi, ":")}`;
  try {
    if (route === "POST /jobs") return await enqueue(request, service);
    const id = /^GET \/jobs\/([^/]+)$/.exec(route)?.[1];
    if (id === undefined) return problem(404, "The routes are POST /jobs and GET /jobs/{id}.");
    const job = await service.mill.get(id);
    return job ? Response.json(job) : problem(404, "There is no such job.");
  } catch (error) {
    if (!isMillraceError(error)) throw error;
    return problem(STATUS[error.code] ?? 500, error.message);
  }
}

async function enqueue(request: Request, { mill, jobNames }: Service): Promise<Response> {
  const length = request.headers.get("Content-Length");
  if (length === null) return problem(411, "Send a Content-Length header.");
  if (Number(length) > MAX_BODY) return problem(413, "The body is over the limit of 2 MiB.");
  type Body = { name?: string; input?: unknown } & EnqueueOptions;
  const body = await request.json<Body | null>().catch(() => null);
  if (!body) return problem(400, 'The body must be JSON, such as {"name":"digest","input":{…}}.');
  const { name = "", input, ...options } = body;
  if (!jobNames.includes(name)) return problem(400, `name must be one of ${jobNames.join(", ")}.`);
  return Response.json(await mill.enqueue(name, input, options), { status: 201 });
}

// Comparing digests takes the same time whatever the lengths or contents.
async function isSameSecret(given: string, expected: string): Promise<boolean> {
  const digest = (text: string): Promise<ArrayBuffer> =>
    crypto.subtle.digest("SHA-256", new TextEncoder().encode(text));
  return crypto.subtle.timingSafeEqual(await digest(given), await digest(expected));
}
