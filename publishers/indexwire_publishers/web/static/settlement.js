// The countdown to a settlement, and how its price was made up.

import { badge, caption, h, table, tabs } from "./dom.js";
import { city, clock, decimalsFor, duration, fixed, grouped, now, price, quantity, seconds } from "./format.js";
import { chosenMember, figure, hold, leftOutRow, weight } from "./members.js";
import { indexLink, link } from "./place.js";
import { describe, isOfficial, statusOf } from "./standing.js";

const PENALTIES = ["price", "volatility", "volume"];
const HOLDS = {
  twap: "The price takes the figure at which it is held, and not its TWAP.",
  median: "The price comes from all the trades together, and cannot pass the figure at which a venue is held.",
};

function phase({ next_settlement: next, latest }) {
  if (latest && !isOfficial(latest) && latest.date !== next.date) {
    return { name: "overdue", text: `The final of ${latest.date} is overdue` };
  }
  const [start, end, due] = [next.start, next.end, next.final_due].map(seconds);
  const at = `${clock(end, next.zone).replace(/:00$/, "")} ${city(next.zone)}`;
  if (now() < start) return { name: "before", text: `Settles at ${at} in`, left: end - now() };
  if (now() < end) return { name: "open", text: `Window open, ends at ${at} in`, left: end - now() };
  return { name: "open", text: "Final due in", left: due - now() };
}

export function countdown(entry) {
  if (!entry?.next_settlement) return null;
  const { name, text, left } = phase(entry);
  const { index, latest } = entry;
  return h(
    "a",
    { href: indexLink(index), "data-phase": name },
    h("span.quiet", text, left !== undefined && h("strong.left", duration(left))),
    latest &&
      h(
        "span.quiet",
        `${index} ${latest.stage}`,
        h("strong.level", grouped(latest.level)),
        statusOf(entry) !== "ok" && badge(statusOf(entry)),
      ),
  );
}

export function settlement(entry, constituents, shownNote) {
  const { index, latest } = entry;
  if (!latest) return [caption("Settlement"), h("p.footnote", `${index} has had no window yet.`)];
  const prices = latest.prices ?? {};
  const symbols = Object.keys(prices);
  const symbol = chosenMember(symbols, constituents);
  const span = latest.window && `${clock(seconds(latest.window.start))}–${clock(seconds(latest.window.end))}`;
  const decision = latest.why && `${latest.stage === "final" ? "Corrected" : "Restated"} by ${latest.by}: ${latest.why}`;
  const notes = [decision, ...Object.entries(prices).flatMap(corrections), ...(latest.reasons ?? [])];
  return [
    caption(
      "Settlement",
      h("strong.level", grouped(latest.level)),
      badge(statusOf(entry)),
      h("span.quiet", [`${index} ${describe(latest)}`, span].filter(Boolean).join(" · ")),
      symbols.length > 1 && h("span.last", tabs(symbols, symbol, (member) => link({ member }))),
    ),
    symbol && breakdown(symbol, prices[symbol]),
    prices[symbol]?.weighting === "window_volume" && h("p.footnote", "Venues weigh their volume in the window."),
    notes.map((text) => text && h("p.notice", text)),
    latest.note && latest.note !== shownNote && h("p.footnote", latest.note),
  ];
}

function corrections([symbol, { stated, excluded_trades: excluded }]) {
  const trades = Object.entries(excluded ?? {}).map(([venue, ids]) => `${venue} ${ids.join(", ")}`);
  return [
    stated && `${symbol}: its price was stated, and its venues' figures did not make it`,
    trades.length > 0 && `${symbol}: an administrator excluded the trades ${trades.join("; ")}`,
  ];
}

function penalties(part) {
  const cell = (factor) => h("td.number", { class: factor < 1 ? null : "quiet", title: factor }, fixed(factor, 3));
  const regular = figure(quantity(part.regular_volume), part.regular_volume);
  return [regular, PENALTIES.map((name) => cell(part.penalties?.[name]))];
}

function breakdown(symbol, asset) {
  const decimals = decimalsFor(asset.price);
  const parts = Object.entries(asset.venues ?? {});
  const volumeDecimals = decimalsFor(Math.max(0, ...parts.map(([, part]) => part.volume)), 4, 0);
  const [byMedian, hasMeans] = ["median", "mean_of_medians"].map((field) => parts.some(([, part]) => part[field]));
  const held = hold(asset.venues ?? {}, decimals, HOLDS[byMedian ? "median" : "twap"]);
  const rows = parts.map(([venue, part]) =>
    h(
      "tr",
      { "data-venue": venue },
      h("td", venue),
      figure(fixed(part.twap ?? part.median, decimals), part.twap ?? part.median),
      hasMeans && figure(fixed(part.mean_of_medians, decimals), part.mean_of_medians),
      held.cell(part),
      weight(part.weight),
      figure(fixed(part.volume, volumeDecimals), part.volume),
      !byMedian && penalties(part),
    ),
  );
  const headings = [
    ...[byMedian ? "Median" : "TWAP", hasMeans && "Mean of medians", held.heading, "Weight.weight", "Volume"],
    ...(byMedian ? [] : ["Regular volume", "Price penalty", "Volatility penalty", "Volume penalty"]),
  ].filter(Boolean);
  const total = [h("td", symbol), figure(price(asset.price), asset.price), h("td", { colspan: headings.length - 1 })];
  const leftOut = Object.entries(asset.left_out ?? {}).map(([venue, why]) => leftOutRow(venue, why, headings.length));
  return [
    table(["Venue", ...headings.map((heading) => `${heading}.number`)], [rows, leftOut, h("tr.total", total)]),
    held.footnote,
  ];
}
