import type { Flow } from "callwire";

/** A menu. It speaks its prompts, so it needs no sound files. */
export const ivr: Flow = async (call) => {
  await call.answer();
  const text = "Press 1 for our hours, or 2 for our address.";
  const { digits } = await call.gather({ text, max: 1, validDigits: "12", tries: 3 });
  if (digits === "1") await call.speak("We are open from nine to five.");
  else if (digits === "2") await call.speak("We are at 12 Harbour Road.");
  else await call.speak("Sorry, we did not get that.");
  await call.hangup();
};
