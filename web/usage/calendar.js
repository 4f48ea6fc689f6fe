// Months (`2026-10`) and days (`2026-10-31`) as the relay counts them, which is in UTC wherever the reader is.

const MONTHS_OFFERED = 24;
const MONTH = new Intl.DateTimeFormat(undefined, { month: "long", year: "numeric", timeZone: "UTC" });
const DAY = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short", timeZone: "UTC" });

/** @param {string} month */
export const monthName = (month) => MONTH.format(new Date(month));

/** @param {string} day */
export const dayName = (day) => DAY.format(new Date(day));

/** Lists this month and those before it, the latest first. */
export function recentMonths() {
  const now = new Date();
  return Array.from({ length: MONTHS_OFFERED }, (_, back) => {
    const start = new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - back));
    return start.toISOString().slice(0, "YYYY-MM".length);
  });
}

/** @param {string} month */
export function daysOf(month) {
  const days = [];
  const date = new Date(month);
  while (date.toISOString().startsWith(month)) {
    days.push(date.toISOString().slice(0, "YYYY-MM-DD".length));
    date.setUTCDate(date.getUTCDate() + 1);
  }
  return days;
}
