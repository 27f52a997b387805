import type { Route } from "../route.ts";
import { bulk } from "./bulk.ts";
import { channels } from "./channels.ts";
import { dead } from "./dead.ts";
import { describing } from "./describing.ts";
import { enqueueing } from "./enqueueing.ts";
import { jobs } from "./jobs.ts";
import { maintenance } from "./maintenance.ts";
import { monitoring } from "./monitoring.ts";
import { output } from "./output.ts";
import { queues } from "./queues.ts";
import { schedules } from "./schedules.ts";
import { stepping } from "./stepping.ts";
import { transfer } from "./transfer.ts";
import { watching } from "./watching.ts";
import { working } from "./working.ts";

/** Every route, grouped by its heading in the API reference. */
export const ROUTES: Record<string, Route[]> = {
  Enqueueing: enqueueing,
  Jobs: [...jobs, ...bulk, ...describing],
  Results: watching,
  Output: output,
  Channels: channels,
  Workers: [...working, ...stepping],
  Queues: queues,
  "Dead jobs": dead,
  Schedules: schedules,
  Monitoring: monitoring,
  Upkeep: [...maintenance, ...transfer],
};
