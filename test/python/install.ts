// Gives the Python suites an interpreter that has Celery and moto, in `MILLRACE_PYTHON`.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";

const PREFIX = fileURLToPath(new URL("../../node_modules/.cache/python", import.meta.url));
const PACKAGES = ["python=3.12", "celery=5.6", "boto3", "pycurl", "moto=5", "flask", "flask-cors"];

function hasPackages(python) {
  return spawnSync(python, ["-c", "import boto3, celery, moto.server, pycurl"]).status === 0;
}

export default function install() {
  const given = process.env.MILLRACE_PYTHON;
  const python = given ?? `${PREFIX}/bin/python`;
  process.env.MILLRACE_PYTHON = python;
  // Without this, an AWS client that lacks a setting asks the cloud's metadata address for it.
  process.env.AWS_EC2_METADATA_DISABLED = "true";
  if (hasPackages(python)) return;
  if (!given) {
    const create = ["create", "-y", "-q", "-p", PREFIX, "-c", "conda-forge", ...PACKAGES];
    if (spawnSync("micromamba", create, { stdio: "inherit" }).status === 0) return;
  }
  throw new Error(
    'Install micromamba, or set MILLRACE_PYTHON to a Python with "celery[sqs]" and "moto[server]".',
  );
}
