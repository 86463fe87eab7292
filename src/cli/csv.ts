/** A spreadsheet runs a cell that starts with one of these, or with its full-width form. */
const FORMULA = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])/g;
const PHONE_NUMBER = /^\+\d+$/;
/** What a spreadsheet would read as a number, a date or a time. */
const FIGURES = /^(?=.*\d)[\d\s.,/:%$()e+-]+$/i;

/**
 * One cell of a CSV file. Text that a spreadsheet would run gets an apostrophe before it, also
 * after a semicolon, at which spreadsheets in much of the world start a new cell. A plain phone
 * number is left as it is, for the programs that read it.
 */
export function csvCell(value: unknown): string {
  const given = String(value ?? "");
  const text = PHONE_NUMBER.test(given) ? given : given.replace(FORMULA, "'");
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** A cell for a name, which stays text even if it looks like a number. */
export function csvName(value: unknown): string {
  const name = String(value ?? "");
  return csvCell(FIGURES.test(name) ? `'${name}` : name);
}
