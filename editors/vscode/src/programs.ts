// Finds the programs that the settings name.

import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";

export interface Surroundings {
  /** The first folder of the workspace, if the user trusts it. */
  trustedFolder: string | undefined;
  /** The value of `PATH`. */
  searchPath: string;
}

/** A fault in the user's set-up. Its message says what to do. */
export class SetupError extends Error {}

const SERVER = process.platform === "win32" ? "racelens.exe" : "racelens";

/** The server that the setting names, or else the bundled one, or else the one on the `PATH`. */
export function findServer(setting: string, extension: string, around: Surroundings): string {
  const wanted = expand(setting, around);
  const candidates =
    wanted === ""
      ? [path.join(extension, "server", SERVER), ...onSearchPath(SERVER, around)]
      : path.isAbsolute(wanted)
        ? [wanted]
        : onSearchPath(wanted, around);
  const found = candidates.find(isProgram);
  if (found !== undefined) return found;
  throw new SetupError(
    wanted === ""
      ? "No racelens server is bundled for this platform. Install it with Cargo so that it is on " +
          "the PATH, or set racelens.server.path."
      : `There is no racelens server at ${wanted}. Correct racelens.server.path, or clear it to ` +
          "use the bundled server.",
  );
}

/** Makes a path absolute, and leaves a bare name as it is. */
export function expand(setting: string, around: Surroundings): string {
  const text = setting
    .trim()
    .replace(/^~(?=[/\\])/, () => os.homedir())
    .replace(/^\$\{workspaceFolder\}/, ".");
  if (path.isAbsolute(text) || !/[/\\]/.test(text)) return text;
  if (around.trustedFolder === undefined) {
    throw new SetupError(
      `racelens runs ${setting} only in a trusted folder. Trust the workspace, or set an ` +
        "absolute path.",
    );
  }
  return path.resolve(around.trustedFolder, text);
}

function onSearchPath(name: string, around: Surroundings): string[] {
  // A relative entry could lead into the workspace.
  const folders = around.searchPath.split(path.delimiter).filter((it) => path.isAbsolute(it));
  return folders.map((folder) => path.join(folder, name));
}

function isProgram(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.X_OK);
    return fs.statSync(file).isFile();
  } catch {
    return false;
  }
}
