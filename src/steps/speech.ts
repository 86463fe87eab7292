import { hazardIn, quotePart } from "../esl/quote.js";
import { noOffset } from "../fields/media.js";
import { name, never, textWhere } from "../fields/text.js";
import type { RenderContext } from "../protocol/command.js";

const oneLine = (text: string): string => text.replace(/[\t\r\n]/g, " ");

/** Text to be spoken. Line breaks and tabs are read as spaces. */
export const speechText = textWhere(
  never(/^\s*$/, "must not be empty"),
  (text) => hazardIn(oneLine(text)),
  noOffset,
  never(/^\s*\{/, "must not start with {, which the switch reads as parameters"),
);

/** The fields that choose a voice. */
export const voiceOptions = {
  engine: name.optional().describe("The speech module; tts_commandline if unset"),
  voice: textWhere(never(/^(?!\w[\w .+/-]*$)|\.\./, "must be a name of letters, digits, spaces, _ . + / or -"))
    .optional()
    .describe("The voice; en if unset"),
};

interface Speech {
  readonly text: string;
  readonly engine?: string | undefined;
  readonly voice?: string | undefined;
}

/** Speech as audio for `playback`, which reports a missing engine and a stop. The `speak` application reports neither. */
export function speechAudio({ text, engine, voice }: Speech, { defaults }: RenderContext): string {
  const parts = [engine ?? defaults?.engine ?? "tts_commandline", voice ?? defaults?.voice ?? "en", oneLine(text)];
  return `tts://${parts.map(quotePart).join("|")}`;
}

export const SPEECH_FAILURE = "The switch cannot speak. Check that the engine's module is loaded and has that voice.";
