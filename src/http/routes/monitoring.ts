import type { Route } from "../route.ts";

export const monitoring: Route[] = [];
