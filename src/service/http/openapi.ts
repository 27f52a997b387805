import * as z from "zod";
import type { Route, RouteReply } from "./route.ts";
import { ROUTES } from "./routes/index.ts";
import { type JsonSchema, JsonSchemas } from "./schemas/json-schema.ts";
import { problem } from "./schemas/replies.ts";

export type OpenApiContent = Record<string, { schema: JsonSchema }>;

export interface Parameter {
  name: string;
  in: "path" | "query" | "header";
  required: boolean;
  description?: string;
  schema: JsonSchema;
}

export interface OpenApiOperation {
  operationId: string;
  tags: [string];
  summary: string;
  description?: string;
  security: Record<string, string[]>[];
  parameters: Parameter[];
  requestBody?: { required: boolean; content: OpenApiContent };
  responses: Record<string, { description: string; content?: OpenApiContent }>;
}

export interface OpenApiDocument {
  openapi: string;
  info: { title: string; version: string; description: string };
  tags: { name: string }[];
  paths: Record<string, Record<string, OpenApiOperation>>;
  components: { schemas: Record<string, JsonSchema>; securitySchemes: object };
}

const INFO = {
  title: "Millrace",
  version: "1",
  description:
    "A job queue and durable workflows. Send JSON, with the header Authorization: Bearer <token>. " +
    "Errors are RFC 9457 problems, each with a stable code.",
};
export const SECURITY_SCHEMES = {
  bearer: {
    type: "http",
    scheme: "bearer",
    description: "A token or a JWT. The scope admin includes the others.",
  },
  jobToken: {
    type: "apiKey",
    in: "query",
    name: "token",
    description: "From POST /jobs/{id}/token.",
  },
  channelToken: {
    type: "apiKey",
    in: "query",
    name: "token",
    description: "From POST /channels/{channel}/token.",
  },
};
const IDEMPOTENCY_KEY: Parameter = {
  name: "Idempotency-Key",
  in: "header",
  required: false,
  description: "Makes the request safe to repeat for as long as the job is kept.",
  schema: { type: "string" },
};
const HEALTH = [
  ["/health", "getHealth", "Check that the service is up"],
  ["/health/ready", "getReadiness", "Check that it can reach its store"],
] as const;
const healthy: RouteReply = {
  status: 200,
  description: "It is.",
  schema: z.object({ status: z.literal("ok") }),
};

const called: RouteReply = {
  status: 200,
  description: "The signal is stored, now or by an earlier request with the same value.",
  schema: z.object({ repeated: z.boolean() }),
};

let document: OpenApiDocument | undefined;

export function openApiDocument(): OpenApiDocument {
  document ??= new Writer().write();
  return document;
}

class Writer {
  readonly #schemas = new JsonSchemas("draft-2020-12");

  write(): OpenApiDocument {
    const paths: OpenApiDocument["paths"] = {};
    for (const [tag, routes] of Object.entries(ROUTES)) {
      for (const route of routes) {
        paths[route.path] = {
          ...paths[route.path],
          [route.method.toLowerCase()]: this.#operation(route, tag),
        };
      }
    }
    for (const [path, operationId, summary] of HEALTH) {
      const responses = this.#responses([healthy]);
      paths[path] = {
        get: { operationId, tags: ["Health"], summary, security: [], parameters: [], responses },
      };
    }
    paths["/callbacks/{token}"] = {
      post: {
        operationId: "useCallback",
        tags: ["Callbacks"],
        summary: "Send the signal of a URL from ctx.callbackUrl",
        description:
          "The URL is the only credential. The body, which may also be a form or text, is the signal's value. A GET shows a page with a button, and changes nothing.",
        security: [],
        parameters: [{ name: "token", in: "path", required: true, schema: { type: "string" } }],
        requestBody: { required: false, content: this.#content(z.unknown()) },
        responses: this.#responses([called]),
      },
    };
    const tags = [...Object.keys(ROUTES), "Callbacks", "Health"].map((name) => ({ name }));
    const components = { schemas: this.#schemas.named, securitySchemes: SECURITY_SCHEMES };
    return { openapi: "3.1.0", info: INFO, tags, paths, components };
  }

  #operation(route: Route, tag: string): OpenApiOperation {
    const { id, summary, description, scope, query, body } = route;
    const inPath = [...route.path.matchAll(/\{(\w+)\}/g)].map(
      ([, name]): Parameter => ({
        name: name as string,
        in: "path",
        required: true,
        schema: { type: "string" },
      }),
    );
    const inQuery = Object.entries((query && this.#schemas.convert(query).properties) ?? {}).map(
      ([name, field]): Parameter => {
        const { description, ...schema } = field as JsonSchema;
        return { name, in: "query", required: false, description, schema };
      },
    );
    return {
      operationId: id,
      tags: [tag],
      summary,
      description,
      security: [
        { bearer: [scope] },
        ...(route.takesJobToken ? [{ jobToken: [] }] : []),
        ...(route.channelAction ? [{ channelToken: [] }] : []),
      ] as OpenApiOperation["security"],
      parameters: [...inPath, ...inQuery, ...(route.takesIdempotencyKey ? [IDEMPOTENCY_KEY] : [])],
      requestBody: body && { required: !body.safeParse({}).success, content: this.#content(body) },
      responses: this.#responses(route.replies),
    };
  }

  #responses(replies: readonly RouteReply[]): OpenApiOperation["responses"] {
    const responses: OpenApiOperation["responses"] = {};
    for (const { status, description, schema, type } of replies) {
      const other = responses[status];
      responses[status] = {
        description: other ? `${other.description} ${description}` : description,
        content: schema && { ...other?.content, ...this.#content(schema, type) },
      };
    }
    const content = this.#content(problem, "application/problem+json");
    return { ...responses, default: { description: "A problem.", content } };
  }

  #content(schema: z.ZodType, type = "application/json"): OpenApiContent {
    return { [type]: { schema: this.#schemas.convert(schema) } };
  }
}
