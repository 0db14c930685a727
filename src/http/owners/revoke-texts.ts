// What the revocation page says. Its reader is upset and in a hurry, so the words are short and plain.
import type { RevocationCause } from '../../protocol/codes.js';
import { CODE_LENGTH } from '../../protocol/revocation-code.js';

export type Problem = 'empty' | 'prefix' | 'length' | 'checksum' | 'unknown' | 'unconfirmed' | 'busy' | 'failed';

/** Why a wallet was revoked before its code came, and the step that takes the place of setting up a new one. */
type Causes = Record<RevocationCause, { why: string; step?: string }>;

const en = {
  ownName: 'English',
  title: 'Revoke your wallet',
  lead: 'Is your phone lost or stolen? Revoke the wallet on it here. All you need is your revocation code.',
  beforeHeading: 'What will happen',
  before: [
    'The wallet can get no new documents, starting now.',
    'Issuers of your documents can see that it is revoked, and withdraw them.',
    'This cannot be undone, even if you find the phone. You can set up a new wallet.',
  ],
  codeLabel: 'Revocation code',
  codeHint: `You got it when you set up the wallet. It starts with “rev1” and has ${CODE_LENGTH} characters. Capitals, spaces and hyphens do not matter.`,
  confirm: 'Yes, I want to revoke this wallet for good.',
  submit: 'Revoke wallet',
  noCode: 'No code at hand?',
  noCodeHelp: 'Ask the wallet’s provider for help',
  sandbox: 'This is a test system. It cannot revoke a real wallet.',
  notRevoked: 'The wallet is not revoked yet',
  notConfirmed: 'We could not confirm the revocation',
  problems: {
    empty: 'Please enter your revocation code.',
    prefix: 'This looks like a typo: a revocation code starts with “rev1”. Please check the beginning.',
    length: `This looks like a typo: a character is missing or extra. The code has ${CODE_LENGTH} characters.`,
    checksum: 'This looks like a typo: at least one character is wrong. Please compare the code with your copy.',
    unknown:
      'You typed the code correctly, but we know no wallet with it. It may belong to another provider, or to a wallet that was deleted.',
    unconfirmed: 'Please tick the box to confirm, then send the form again.',
    busy: 'There were too many attempts from your network. Please wait a minute, then try again.',
    failed: 'Something went wrong on our side. Please try again in a moment. Sending the code twice does no harm.',
  } satisfies Record<Problem, string>,
  doneTitle: 'Your wallet is revoked',
  done: 'It can get no new documents, and issuers can now see that it is revoked.',
  doneBefore: 'It was already revoked, so nothing has changed.',
  causes: {
    owner: { why: 'That was done with this code, or at your request.' },
    operator: {
      why: 'The wallet’s provider revoked it.',
      step: 'Ask the provider why. Then set up a new wallet, which comes with a new code.',
    },
    pid_provider: {
      why: 'The authority that issued the identity data in it asked for that.',
      step: 'If you think that this is a mistake, contact that authority before you set up a new wallet.',
    },
    device_vulnerable: {
      why: 'The phone that it was on is no longer safe enough for a wallet.',
      step: 'Set up a new wallet on another phone that has the latest updates. It comes with a new code.',
    },
    provider_closed: {
      why: 'Its provider has closed down, and has revoked all its wallets.',
      step: 'Set up a wallet from another provider, and ask the issuers for your documents again.',
    },
  } as Causes,
  nextHeading: 'What to do next',
  next: [
    'Issuers check at intervals, so a document may stay usable for a while. If it is urgent, also tell its issuer.',
    'If the phone is gone, lock or erase it through its maker’s service, and have its SIM card blocked.',
  ],
  newWallet: 'Set up a new wallet on your next phone. It comes with a new code.',
  close: 'You can close this page now. The code is of no use to anyone any more.',
};

export type Texts = typeof en;

const de: Texts = {
  ownName: 'Deutsch',
  title: 'Wallet sperren',
  lead: 'Ist Ihr Handy verloren oder gestohlen? Hier sperren Sie die Wallet darauf. Sie brauchen nur Ihren Sperrcode.',
  beforeHeading: 'Was dann passiert',
  before: [
    'Die Wallet erhält ab sofort keine neuen Nachweise mehr.',
    'Die Aussteller Ihrer Nachweise sehen die Sperre und können die Nachweise zurückziehen.',
    'Die Sperre lässt sich nicht aufheben, auch wenn Sie das Handy wiederfinden. Sie können eine neue Wallet einrichten.',
  ],
  codeLabel: 'Sperrcode',
  codeHint: `Sie haben ihn beim Einrichten der Wallet erhalten. Er beginnt mit „rev1“ und hat ${CODE_LENGTH} Zeichen. Großbuchstaben, Leerzeichen und Bindestriche spielen keine Rolle.`,
  confirm: 'Ja, ich möchte diese Wallet endgültig sperren.',
  submit: 'Wallet sperren',
  noCode: 'Kein Code zur Hand?',
  noCodeHelp: 'Wenden Sie sich an den Anbieter der Wallet',
  sandbox: 'Dies ist ein Testsystem. Es kann keine echte Wallet sperren.',
  notRevoked: 'Die Wallet ist noch nicht gesperrt',
  notConfirmed: 'Wir konnten die Sperre nicht bestätigen',
  problems: {
    empty: 'Bitte geben Sie Ihren Sperrcode ein.',
    prefix: 'Das sieht nach einem Tippfehler aus: Ein Sperrcode beginnt mit „rev1“. Bitte prüfen Sie den Anfang.',
    length: `Das sieht nach einem Tippfehler aus: Ein Zeichen fehlt oder ist zu viel. Der Code hat ${CODE_LENGTH} Zeichen.`,
    checksum:
      'Das sieht nach einem Tippfehler aus: Mindestens ein Zeichen stimmt nicht. Bitte vergleichen Sie den Code mit Ihrer Notiz.',
    unknown:
      'Sie haben den Code richtig eingegeben, aber wir kennen keine Wallet dazu. Vielleicht gehört er zu einem anderen Anbieter oder zu einer gelöschten Wallet.',
    unconfirmed: 'Bitte setzen Sie zur Bestätigung das Häkchen und senden Sie das Formular noch einmal.',
    busy: 'Aus Ihrem Netz kamen zu viele Versuche. Bitte warten Sie eine Minute und versuchen Sie es dann noch einmal.',
    failed:
      'Bei uns ist etwas schiefgegangen. Bitte versuchen Sie es gleich noch einmal. Es schadet nicht, den Code zweimal zu senden.',
  },
  doneTitle: 'Ihre Wallet ist gesperrt',
  done: 'Sie erhält keine neuen Nachweise mehr, und die Aussteller können die Sperre jetzt sehen.',
  doneBefore: 'Sie war bereits gesperrt, es hat sich also nichts geändert.',
  causes: {
    owner: { why: 'Das geschah mit diesem Code oder auf Ihren Wunsch.' },
    operator: {
      why: 'Der Anbieter der Wallet hat sie gesperrt.',
      step: 'Fragen Sie den Anbieter nach dem Grund. Richten Sie dann eine neue Wallet ein. Dabei erhalten Sie einen neuen Code.',
    },
    pid_provider: {
      why: 'Die Stelle, die die Identitätsdaten darin ausgestellt hat, hat das verlangt.',
      step: 'Wenn Sie das für einen Irrtum halten, wenden Sie sich an diese Stelle, bevor Sie eine neue Wallet einrichten.',
    },
    device_vulnerable: {
      why: 'Das Handy, auf dem sie lag, ist für eine Wallet nicht mehr sicher genug.',
      step: 'Richten Sie auf einem anderen Handy mit aktuellen Updates eine neue Wallet ein. Dabei erhalten Sie einen neuen Code.',
    },
    provider_closed: {
      why: 'Ihr Anbieter hat den Betrieb eingestellt und alle seine Wallets gesperrt.',
      step: 'Richten Sie die Wallet eines anderen Anbieters ein und fordern Sie Ihre Nachweise bei den Ausstellern neu an.',
    },
  },
  nextHeading: 'Was Sie jetzt tun können',
  next: [
    'Aussteller prüfen in Abständen, daher kann ein Nachweis noch eine Weile nutzbar sein. Wenn es eilt, informieren Sie auch den Aussteller.',
    'Wenn das Handy weg ist, sperren oder löschen Sie es über den Dienst des Herstellers und lassen Sie die SIM-Karte sperren.',
  ],
  newWallet: 'Richten Sie auf Ihrem nächsten Handy eine neue Wallet ein. Dabei erhalten Sie einen neuen Code.',
  close: 'Sie können diese Seite jetzt schließen. Mit dem Code kann niemand mehr etwas anfangen.',
};

export const TEXTS = { en, de };
export type Language = keyof typeof TEXTS;
