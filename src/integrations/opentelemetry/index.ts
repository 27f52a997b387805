export { type OpenTelemetryOptions, openTelemetry } from "./middleware.ts";
