import { SECOND } from "../core/support/duration.ts";

/** How often a quiet stream sends something, since proxies drop a connection that stays silent. */
export const HEARTBEAT = 15 * SECOND;
