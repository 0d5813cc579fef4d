// The left-hand pane: the list of indices, and the health of the feeds.

import { badge, byId, caption, h, show, table } from "./dom.js";
import { DASH, fixed, grouped, moment, now, seconds, words } from "./format.js";
import { indexLink, link, place } from "./place.js";
import { changeOf, describe, statusOf } from "./standing.js";

const SPARK_WIDTH = 60;
const SPARK_HEIGHT = 16;
const FEEDS_LATE_SECONDS = 30;

export function showOverview(market) {
  const { overview, listed } = market;
  showChoices("kind", "All kinds", overview.kinds);
  showChoices("status", "Any status", overview.statuses);
  const headings = ["Index", "Name.name", "Level.number", "Change.number", "Trend.trend", "Status"];
  const none = Object.keys(overview.statuses).length ? "No index matches." : "No index has been published yet.";
  show(
    byId("indices"),
    listed.length ? table(headings, listed.map((entry) => row(entry, market.chosen))) : h("p.empty", none),
  );
  const paged = overview.next || place().after;
  show(
    byId("pages"),
    paged && h("span.quiet", `${listed.length} of ${grouped(overview.total)}`),
    paged && h("a.button.last", { href: link({ after: null }) }, "First"),
    overview.next && h("a.button", { href: link({ after: listed.at(-1).index }), rel: "next" }, "Next"),
  );
  show(byId("feeds"), market.venues.length > 0 && feeds(market.venues));
}

function showChoices(name, all, counts) {
  const select = byId(name);
  const chosen = place()[name] ?? "";
  const options = Object.entries({ ...(chosen && { [chosen]: 0 }), ...counts }).sort();
  show(
    select,
    h("option", { value: "" }, all),
    options.map(([value, count]) => h("option", { value }, `${words(value)} (${grouped(count)})`)),
  );
  if (select.value !== chosen) select.value = chosen;
}

function row(entry, chosen) {
  const { index, latest } = entry;
  const change = changeOf(entry);
  const status = statusOf(entry);
  const stage = status === "ok" && (latest.stage ?? (latest.type === "close" && "close"));
  const why = latest ? describe(latest) : `waiting for ${entry.waiting_for.join("; ") || "its first level"}`;
  return h(
    "tr",
    { "data-index": index, "aria-current": index === chosen && "true" },
    h("td.ticker", h("a", { href: indexLink(index) }, index)),
    h("td.name", { title: entry.name }, entry.name),
    h("td.number.level", grouped(latest?.level)),
    h("td.number.change", { class: change.direction }, change.percent),
    h("td.trend", { class: change.direction }, sparkline(entry)),
    h("td", badge(stage || status, why)),
  );
}

function sparkline({ sparkline: past, latest }) {
  const levels = (latest?.type === "tick" ? [...past, latest.level] : past).map(Number);
  if (levels.length < 2) return null;
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const points = levels.map((level, step) => {
    const height = high > low ? (level - low) / (high - low) : 0.5;
    const point = [(step * SPARK_WIDTH) / (levels.length - 1), 1 + (1 - height) * (SPARK_HEIGHT - 2)];
    return point.map((each) => each.toFixed(1));
  });
  return h("svg", { viewBox: `0 0 ${SPARK_WIDTH} ${SPARK_HEIGHT}`, "aria-hidden": "true" }, h("polyline", { points }));
}

function feeds(venues) {
  const time = venues.map((venue) => venue.time).filter(Boolean).sort()[0];
  return [
    caption("Feeds", time && h("span.quiet", `at ${moment(time)}`)),
    table(["Venue", "Status", "Assets.number", "Oldest.number", "Held or left out.name"], venues.map(feed)),
  ];
}

// These leave a venue out of an index, through no fault of its feed.
const isQuoting = (reason) => reason === "it has no regular volume" || reason.startsWith("fewer than");

function feed({ venue, time, counted, held, left_out: leftOut, oldest_age_seconds: age }) {
  const byReason = new Map(held.length > 0 ? [["held", held]] : []);
  for (const [asset, reason] of Object.entries(leftOut)) byReason.set(reason, [...(byReason.get(reason) ?? []), asset]);
  const reasons = [...byReason].map(([reason, assets]) => `${reason}: ${assets.join(", ")}`).join("; ");
  // A venue that does not list an asset has no quote for it.
  const faulty = [...byReason.keys()].some((reason) => reason !== "no quote" && !isQuoting(reason));
  const quoting = counted.length > 0 || [...byReason.keys()].some(isQuoting);
  const health = quoting ? (faulty ? "degraded" : "ok") : faulty ? "down" : "silent";
  const status = !time ? "waiting" : now() - seconds(time) > FEEDS_LATE_SECONDS ? "late" : health;
  return h(
    "tr",
    { "data-venue": venue },
    h("td", venue),
    h("td", badge(status, reasons)),
    h("td.number", `${counted.length}/${counted.length + Object.keys(leftOut).length}`),
    h("td.number", age == null ? DASH : `${fixed(age, 1)} s`),
    h("td.name", { title: reasons }, reasons),
  );
}
