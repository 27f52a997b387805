import type { Route } from "../route.ts";

export const upkeep: Route[] = [];
