// An index's constituents, and for the chosen one, each venue's quote.

import { about, address } from "./api.js";
import { badge, caption, download, h, table } from "./dom.js";
import { DASH, decimalsFor, decimalsOf, fixed, grouped, moment, percent, price, quantity, signed } from "./format.js";
import { link, place } from "./place.js";
import { describe } from "./standing.js";

const MOST_MEMBERS = 100;
const BAR_WIDTH = 40;

const byWeight = (message) => [...(message?.constituents ?? [])].sort((a, b) => (b.weight ?? 0) - (a.weight ?? 0));

/** The one of `symbols` that was clicked, or else the heaviest. */
export function chosenMember(symbols, constituents) {
  const liked = [place().member, ...byWeight(constituents).map(({ symbol }) => symbol)];
  return liked.find((symbol) => symbols.includes(symbol)) ?? symbols[0];
}

export function weight(fraction) {
  const width = Math.min(1, Math.max(0, fraction ?? 0)) * BAR_WIDTH;
  const bar = h("svg", { width: BAR_WIDTH, height: 6, "aria-hidden": "true" }, h("rect", { width, height: 6, rx: 1 }));
  return h("td.number.weight", percent(fraction), bar);
}

export const figure = (text, exact) => h("td.number", { title: exact }, text);

export const leftOutRow = (venue, reason, columns) =>
  h("tr", { "data-venue": venue }, h("td.quiet", venue), h("td.reason", { colspan: columns }, `left out: ${reason}`));

/** The column of a table of venues that shows who is held, with its footnote. It is left off if none is. */
export function hold(venues, decimals, footnote) {
  const shown = Object.values(venues).some((venue) => venue.held_at);
  const cell = ({ held_at: at }) => h("td.number.held", { title: at }, at && fixed(at, decimals));
  return {
    heading: shown && "Held at",
    cell: (venue) => shown && cell(venue),
    footnote: shown && h("p.footnote", `A venue that is too far from the next is held. ${footnote}`),
  };
}

export function members(message, entry) {
  const all = byWeight(message);
  if (all.length < (entry.kind === "settlement" ? 2 : 1)) return null; // One asset is all in the breakdown.
  const symbol = chosenMember(all.filter((member) => member.venues).map((member) => member.symbol), message);
  const quoted = entry.kind === "reference" && all.find((member) => member.symbol === symbol);
  return [
    h("section", { id: "constituents" }, constituents(message, all, symbol)),
    quoted && h("section", { id: "venues" }, venues(quoted)),
    message.tranches?.length > 0 && h("section", { id: "tranches" }, tranches(message.tranches)),
  ];
}

const whyDoubted = ({ symbol, doubt, held }) => (doubt ? `${symbol}: ${doubt}` : held);

function constituents(message, all, chosen) {
  const has = (field) => all.some((member) => member[field] != null);
  const columns = [
    ["price", "Price.number", (member) => figure(price(member.price), member.price)],
    ["currency", "Currency", (member) => h("td.quiet", member.currency)],
    ["rate", "Rate.number", (member) => figure(fixed(member.rate, 6), member.rate)],
    ["shares", "Shares.number", (member) => figure(quantity(member.shares), member.shares)],
    ["opening_nav", "Opening NAV.number", (member) => figure(quantity(member.opening_nav), member.opening_nav)],
    ["return", "Return.number", (member) => figure(percent(member.return), member.return)],
    ["weight", "Weight.number.weight", (member) => weight(member.weight)],
    ["status", "Status", (member) => h("td", member.status && badge(member.status))],
  ].filter(([field]) => has(field));
  const rows = all.slice(0, MOST_MEMBERS).map((member) =>
    h(
      "tr",
      { "data-member": member.symbol, "aria-current": all.length > 1 && member.symbol === chosen && "true" },
      h("td.ticker", member.venues ? h("a", { href: link({ member: member.symbol }) }, member.symbol) : member.symbol),
      columns.map(([, , cell]) => cell(member)),
    ),
  );
  const facts = [
    message.date && describe(message),
    message.date && message.status !== "ok" && message.status,
    `at ${moment(message.time)}`,
    message.divisor && `divisor ${grouped(message.divisor)}`,
    all.length > MOST_MEMBERS && `the largest ${MOST_MEMBERS} of ${grouped(all.length)}`,
  ];
  return [
    caption(
      "Constituents",
      h("span.quiet", facts.filter(Boolean).join(" · ")),
      download(address(about(message.index, "constituents"))),
    ),
    table(["Symbol", ...columns.map(([, heading]) => heading)], rows),
    [...new Set(all.map(whyDoubted))].map((reason) => reason && h("p.footnote.reason", reason)),
    message.withheld && h("p.footnote", `Your key does not cover the level of ${message.withheld}.`),
    message.formula && h("p.footnote", `Level = ${message.formula}`),
  ];
}

function venues(member) {
  const decimals = decimalsFor(member.price);
  const held = hold(member.venues, decimals, "The price takes the figure at which it is held, and not its mid.");
  const headings = ["Mid", held.heading, "Away", "Age", "Weight.weight"].filter(Boolean);
  const rows = Object.entries(member.venues).map(([venue, quote]) => {
    if (quote.left_out && quote.mid == null) return leftOutRow(venue, quote.left_out, headings.length);
    const away = member.price ? (quote.mid / member.price - 1) * 10_000 : null;
    return h(
      "tr",
      { "data-venue": venue },
      h("td", venue),
      figure(fixed(quote.mid, decimals), `bid ${quote.bid}, ask ${quote.ask}`),
      held.cell(quote),
      figure(away == null ? DASH : `${signed(away, 1)} bp`),
      figure(`${fixed(quote.age_seconds, 1)} s`),
      quote.left_out ? h("td.reason", `left out: ${quote.left_out}`) : weight(quote.weight),
    );
  });
  const weighting = { volume: "weighted by volume", equal: "equally weighted" }[member.weighting];
  return [
    caption(`${member.symbol} by venue`, h("span.quiet", weighting)),
    table(["Venue", ...headings.map((heading) => `${heading}.number`)], rows),
    held.footnote,
  ];
}

function tranches(all) {
  const decimals = Math.max(...all.map(({ units }) => decimalsOf(units)));
  const rows = all.map(({ tranche, units, cap }) =>
    h("tr", h("td", tranche), figure(fixed(units, decimals), units), figure(price(cap), cap)),
  );
  return [caption("Tranches"), table(["Tranche", "Units.number", "Cap.number"], rows)];
}
