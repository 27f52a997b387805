// Describes the routes that stream, as an AsyncAPI 3 document.
import { SECURITY_SCHEMES } from "./openapi.ts";
import type { Route, RouteMessage } from "./route.ts";
import { ROUTES } from "./routes/index.ts";
import { JsonSchemas } from "./schemas/json-schema.ts";

const INFO = {
  title: "Millrace streams",
  version: "1",
  description:
    "What a Millrace service sends over server-sent events and WebSockets. A message's payload is " +
    "JSON: an event's data, or a text frame. An event's type is the message's name. " +
    "openapi.json has the other routes, those that publish and make tokens included.",
};
const PARAMETERS: Record<string, string> = {
  id: "The job's id.",
  channel: "The channel's name, percent-encoded.",
};

let described: object | undefined;

/** `url` is where the API is mounted. */
export function asyncApiDocument(url: string): object {
  const { host, protocol, pathname } = new URL(url);
  const place = { host, ...(pathname !== "/" && { pathname }) };
  const secure = protocol === "https:" ? "s" : "";
  const servers = {
    events: { ...place, protocol: `http${secure}`, description: "Server-sent events." },
    sockets: { ...place, protocol: `ws${secure}`, description: "WebSockets." },
  };
  described ??= describeRoutes();
  return {
    asyncapi: "3.0.0",
    info: INFO,
    defaultContentType: "application/json",
    servers,
    ...described,
  };
}

function describeRoutes(): object {
  const schemas = new JsonSchemas("draft-07");
  const routes = Object.values(ROUTES).flatMap((group) => group.filter((each) => each.messages));
  const byId = (describe: (route: Route) => object): object =>
    Object.fromEntries(routes.map((route) => [route.id, describe(route)]));
  const { bearer, jobToken, channelToken } = SECURITY_SCHEMES;
  const securitySchemes = {
    bearer,
    jobToken: { ...jobToken, type: "httpApiKey" },
    channelToken: { ...channelToken, type: "httpApiKey" },
  };
  return {
    channels: byId((route) => channelOf(route, schemas)),
    operations: byId((route) => operationOf(route, schemas)),
    components: { schemas: schemas.named, securitySchemes },
  };
}

function isSocket({ replies }: Route): boolean {
  return replies[0]?.status === 101;
}

function requestOf({ method, query }: Route, schemas: JsonSchemas): object {
  return { method, query: query && schemas.convert(query) };
}

function channelOf(route: Route, schemas: JsonSchemas): object {
  const names = [...route.path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name as string);
  const messageOf = ({ name, description, schema, id }: RouteMessage): object => ({
    name,
    description: id ? `${description} Its id, for Last-Event-ID: ${id}` : description,
    payload: schemas.convert(schema),
  });
  return {
    address: route.path,
    servers: [{ $ref: `#/servers/${isSocket(route) ? "sockets" : "events"}` }],
    parameters: Object.fromEntries(names.map((name) => [name, { description: PARAMETERS[name] }])),
    messages: Object.fromEntries(route.messages?.map((each) => [each.name, messageOf(each)]) ?? []),
    ...(isSocket(route) && { bindings: { ws: requestOf(route, schemas) } }),
  };
}

function operationOf(route: Route, schemas: JsonSchemas): object {
  const { id, summary, description, scope, takesJobToken, channelAction } = route;
  const schemes = ["bearer", takesJobToken && "jobToken", channelAction && "channelToken"];
  return {
    action: "send",
    channel: { $ref: `#/channels/${id}` },
    summary,
    description: `${description} A bearer token needs the scope ${scope}.`,
    security: schemes
      .filter(Boolean)
      .map((name) => ({ $ref: `#/components/securitySchemes/${name}` })),
    messages: route.messages?.map(({ name }) => ({ $ref: `#/channels/${id}/messages/${name}` })),
    ...(!isSocket(route) && { bindings: { http: requestOf(route, schemas) } }),
  };
}
