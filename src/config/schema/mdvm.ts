// The settings of device checks, and of outside MDVMs.
import { checked, list, optional, orElse, secret, section, type ValueOf } from '../field.js';
import * as kind from '../kinds.js';

export const GOOGLE_REVOCATION_LIST = 'https://android.googleapis.com/attestation/status';

const trustedMdvm = checked(
  section({
    issuer: kind.text('The `iss` of its tokens.'),
    public_key: optional(kind.path('Its P-256 public key, in PEM.')),
    jwks_url: optional(kind.url('Where it publishes its keys, each with a `kid`.')),
    root_certificate: optional(kind.path("The PEM root that its tokens' `x5c` ends in.")),
  }),
  ({ public_key, jwks_url, root_certificate }) =>
    [public_key, jwks_url, root_certificate].filter(Boolean).length !== 1 &&
    'needs exactly one of public_key, jwks_url and root_certificate',
);

const extraRoots = list("Roots to trust beside the vendor's pinned keys.", kind.path(''));

const android = section({
  apps: list(
    "The wallet's Android apps. With none, no Android phone registers.",
    section({
      package: kind.text('The package name.'),
      signer_digests: checked(
        {
          ...list(
            'Digests of all its signing certificates, past ones too: Android attests the oldest.',
            kind.digest(''),
          ),
          fallback: undefined,
        },
        (digests) => digests.length === 0 && 'needs at least one digest',
      ),
      min_version_code: orElse('0', kind.integer(0, 999_999_999_999_999, 'The least version code.')),
      withdrawn_version_codes: list(
        'Versions that a phone may go back from.',
        kind.integer(0, 999_999_999_999_999, ''),
      ),
    }),
  ),
  min_os_version: orElse('14', kind.version('The oldest Android version.')),
  max_patch_age_months: orElse('12', kind.integer(0, 240, 'How old the security patch level may be.')),
  min_security_level: orElse(
    'TRUSTED_ENVIRONMENT',
    kind.oneOf(['TRUSTED_ENVIRONMENT', 'STRONG_BOX'], 'Where key and attestation must come from.'),
  ),
  boot_keys: list(
    'Verified boot keys of other operating systems to accept, such as GrapheneOS.',
    kind.digest(''),
    1000,
  ),
  extra_roots: extraRoots,
  leaked_keys: optional(kind.path('A file of certificate serial numbers in hex, one a line, that count as revoked.')),
  revocation_list: section({
    url: optional(kind.url("Where to fetch Google's revocation list."), "Google's URL in production"),
    file: optional(kind.path('A copy of the list, instead of the URL. Its age counts from its modification time.')),
    refresh: orElse('1h', kind.duration('1s', '24h', 'How often to read it again.')),
    max_age: orElse('48h', kind.duration('1s', '30d', 'With an older copy, Android calls get 503.')),
  }),
  play_integrity: optional(
    section({
      decryption_key: secret(kind.matching('32 bytes in base64', 'From the Play Console.', /^[A-Za-z0-9+/]{43}=?$/)),
      verification_key: secret(kind.matching('an SPKI in base64', 'From the Play Console.', /^[A-Za-z0-9+/=\s]+$/)),
      device_verdict: orElse(
        'MEETS_DEVICE_INTEGRITY',
        kind.oneOf(
          ['MEETS_BASIC_INTEGRITY', 'MEETS_DEVICE_INTEGRITY', 'MEETS_STRONG_INTEGRITY'],
          'The verdict to require.',
        ),
      ),
      max_age: orElse('10m', kind.duration('1s', '1h', 'How old a token may be.')),
      when: orElse(
        'always',
        kind.oneOf(['always', 'registration'], "Whether renewals need a token too. Mind Google's daily quota."),
      ),
    }),
    'Play Integrity is not asked for',
  ),
});

const ios = section({
  apps: list(
    "The wallet's iOS apps. With none, no iPhone registers.",
    kind.matching('an app id, as TEAM.BUNDLE', '', /^[A-Z0-9]{10}\.[\w.-]{1,200}$/),
  ),
  environment: orElse('production', kind.oneOf(['production', 'development'], 'The App Attest environment.')),
  min_os_version: orElse('18', kind.version('The oldest iOS version.')),
  validation_categories: {
    ...list(
      'How the app may be signed, where iOS 27 attests it: 2 is TestFlight, 4 the App Store.',
      kind.integer(0, 255, ''),
    ),
    fallback: 'in any way, by your team',
  },
  extra_roots: extraRoots,
});

export const mdvm = section({
  enabled: orElse('true', kind.boolean('Whether the built-in MDVM serves `/v1/mdvm` and is trusted.')),
  trust: list('Outside MDVMs whose tokens count.', trustedMdvm),
  max_token_age: orElse('1h', kind.duration('1s', '12h', 'An older `mdvm_token` counts as expired.')),
  vulnerable_classes: list('JSON files of vulnerable device classes.', kind.path('')),
  max_sweep_percent: optional(
    kind.integer(0, 100, 'A sweep that would revoke more of the fleet stops before it revokes anything.'),
    'no limit',
  ),
  android,
  ios,
});

export type TrustedMdvmSettings = ValueOf<typeof trustedMdvm>;
