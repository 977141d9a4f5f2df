// What the status item says for each state of the server.

/** The parameters of the notification `racelens/status`. */
export interface Status {
  state: "analysing" | "race-free" | "may-race" | "incomplete" | "error";
  likely: number;
  possible: number;
  message: string;
}

export interface StatusView {
  text: string;
  tooltip: string;
  /** The theme colour of the background. */
  background?: string;
  /** What a click runs. */
  command: string;
}

const PROBLEMS = "workbench.actions.view.problems";
const OUTPUT = "racelens.showOutput";
const WARNING = "statusBarItem.warningBackground";

export function viewOf(status: Status): StatusView {
  const view = (icon: string, summary: string, command: string, background?: string) => ({
    text: `$(${icon}) racelens: ${summary}`,
    tooltip: status.message || summary,
    background,
    command,
  });
  const races = countRaces(status);
  switch (status.state) {
    case "analysing":
      return view("sync~spin", "analysing", OUTPUT);
    case "race-free":
      return view("pass", "race-free", PROBLEMS);
    case "may-race":
      // With every race suppressed there is nothing to count, and still no proof.
      return status.likely > 0
        ? view("warning", races, PROBLEMS, WARNING)
        : view("question", races || "not proved", PROBLEMS);
    case "incomplete":
      return view("circle-slash", races ? `incomplete, ${races}` : "incomplete", PROBLEMS, WARNING);
    case "error":
      return view("error", "error", OUTPUT, "statusBarItem.errorBackground");
  }
}

function countRaces({ likely, possible }: Status): string {
  const races = (count: number) => (count === 1 ? "race" : "races");
  if (likely === 0) return possible === 0 ? "" : `${possible} possible ${races(possible)}`;
  return `${likely} ${races(likely)}` + (possible === 0 ? "" : `, ${possible} possible`);
}
