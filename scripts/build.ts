import { fileURLToPath } from "node:url";
import { compile } from "./build/compile.ts";
import "./embed-columns.ts";
import "./embed-dashboard.ts";
import "./embed-migrations.ts";

await compile(fileURLToPath(new URL("..", import.meta.url).href), { hasTypes: true });
