// The actions that the endpoint serves, by their names in X-Amz-Target.
import type { Action } from "../action.ts";

export const ACTIONS: Record<string, Action> = {};
