// Times. Steps and schedules follow the service's clock, which may be a replay's. Runs and uploads have real times.

let isReplay = false;
const clockName = () => (isReplay ? "replay time" : "UTC");
const realName = () => (isReplay ? "real time" : "UTC");

function utc(time, withSeconds = false) {
  return new Date(time)
    .toISOString()
    .slice(0, withSeconds ? 19 : 16)
    .replace("T", " ");
}

function span(from, to) {
  const [start, end] = [utc(from), utc(to)];
  return start === end ? start : `${start} to ${end.replace(start.slice(0, 11), "")}`;
}

function duration(seconds) {
  const [size, unit] = [
    [86400, "days"],
    [3600, "h"],
    [60, "min"],
  ].find(([own]) => seconds >= 2 * own) ?? [1, "s"];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
}
