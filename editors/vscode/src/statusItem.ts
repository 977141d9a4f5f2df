// The item in the status bar, which is shown while a C file is active.

import * as vscode from "vscode";

import { type Status, viewOf } from "./status.ts";

export class StatusItem implements vscode.Disposable {
  private readonly item = vscode.window.createStatusBarItem("status", vscode.StatusBarAlignment.Left);
  private readonly listener: vscode.Disposable;

  constructor(files: vscode.DocumentSelector) {
    this.item.name = "racelens";
    const follow = (editor: vscode.TextEditor | undefined) => {
      // The output panel counts as an editor, and a click on the item leads there.
      if (editor?.document.uri.scheme === "output") return;
      if (editor && vscode.languages.match(files, editor.document) > 0) this.item.show();
      else this.item.hide();
    };
    this.listener = vscode.window.onDidChangeActiveTextEditor(follow);
    follow(vscode.window.activeTextEditor);
  }

  show(status: Status): void {
    const { text, tooltip, background, command } = viewOf(status);
    this.item.text = text;
    this.item.tooltip = tooltip;
    this.item.command = command;
    this.item.backgroundColor = background ? new vscode.ThemeColor(background) : undefined;
  }

  showState(state: Status["state"], message: string): void {
    this.show({ state, likely: 0, possible: 0, message });
  }

  dispose(): void {
    this.listener.dispose();
    this.item.dispose();
  }
}
