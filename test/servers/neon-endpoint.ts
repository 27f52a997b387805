import { neonConfig } from "@neondatabase/serverless";

/** The driver would otherwise change the host's first label to "api", and use HTTPS. */
export function pointNeonAtLoopback() {
  neonConfig.fetchEndpoint = (_host, port) => `http://127.0.0.1:${port}/sql`;
}
