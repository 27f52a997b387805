import type { Route } from "../route.ts";

export const transfer: Route[] = [];
