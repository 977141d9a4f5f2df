// The commands for possible findings: showing them, and listing their causes.

import * as vscode from "vscode";
import type { Location } from "vscode-languageclient/node";

/** An entry of the answer to `racelens/unproved`. */
export interface Cause {
  location: Location;
  message: string;
  findings: number;
}

export async function togglePossible(): Promise<void> {
  const settings = vscode.workspace.getConfiguration("racelens");
  // The user's own value would have no effect under the workspace's.
  const isGlobal = settings.inspect("show")?.workspaceValue === undefined;
  await settings.update("show", settings.get("show") === "all" ? "likely" : "all", isGlobal);
}

/** Lets the user pick one, and goes there. */
export async function listCauses(causes: Cause[]): Promise<void> {
  if (causes.length === 0) {
    void vscode.window.showInformationMessage("racelens has no possible findings.");
    return;
  }
  const items = causes.map(({ location, message, findings }) => {
    const uri = vscode.Uri.parse(location.uri);
    const start = new vscode.Position(location.range.start.line, location.range.start.character);
    const place = `${vscode.workspace.asRelativePath(uri)}:${start.line + 1}`;
    const description = findings === 1 ? "1 finding" : `${findings} findings`;
    return { label: place, description, detail: message.replaceAll("`", ""), uri, start };
  });
  const picked = await vscode.window.showQuickPick(items, { matchOnDetail: true });
  if (picked === undefined) return;
  const selection = new vscode.Range(picked.start, picked.start);
  await vscode.window.showTextDocument(picked.uri, { selection });
}
