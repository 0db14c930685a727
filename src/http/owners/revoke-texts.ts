// What the revocation page says. Its reader is upset and in a hurry, so the words are short and plain.
import { CODE_LENGTH } from '../../protocol/revocation-code.js';

export type Problem = 'empty' | 'prefix' | 'length' | 'checksum' | 'unknown' | 'unconfirmed' | 'busy' | 'failed';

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
  nextHeading: 'What to do next',
  next: [
    'Issuers check at intervals, so a document may stay usable for a while. If it is urgent, also tell its issuer.',
    'Lock or erase the phone through its maker’s service, and have its SIM card blocked.',
    'Set up a new wallet on your next phone. It comes with a new code.',
  ],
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
  nextHeading: 'Was Sie jetzt tun können',
  next: [
    'Aussteller prüfen in Abständen, daher kann ein Nachweis noch eine Weile nutzbar sein. Wenn es eilt, informieren Sie auch den Aussteller.',
    'Sperren oder löschen Sie das Handy über den Dienst des Herstellers und lassen Sie die SIM-Karte sperren.',
    'Richten Sie auf Ihrem nächsten Handy eine neue Wallet ein. Dabei erhalten Sie einen neuen Code.',
  ],
  close: 'Sie können diese Seite jetzt schließen. Mit dem Code kann niemand mehr etwas anfangen.',
};

export const TEXTS = { en, de };
export type Language = keyof typeof TEXTS;
