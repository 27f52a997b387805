#!/usr/bin/env node
import process from "node:process";
import { run } from "./program.ts";

// Not left to the event loop, which a jobs module's own connections may keep busy.
process.exit(await run(process.argv.slice(2)));
