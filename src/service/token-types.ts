// The types of browsers' tokens, which the service and the client share.
import type { Duration } from "../core/support/duration.ts";

export type ChannelAction = "listen" | "publish";

export interface BrowserToken {
  token: string;
  expiresAt: Date;
}

export interface JobTokenOptions {
  /** Up to a day. Default `"15m"`. */
  expiresIn?: Duration;
}

export interface ChannelTokenOptions extends JobTokenOptions {
  /** Default `["listen"]`. */
  allow?: readonly ChannelAction[];
  /** How long what it publishes is kept. Its holder cannot choose. Default `"1d"`. */
  keepFor?: Duration;
}
