import { createPublicKey, verify } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { verifyAndroidAttestation } from '../../src/attestation/index.js';
import { clearPathCaches } from '../../src/attestation/path.js';
import { AT, androidChain, CHALLENGE, ROOTS } from './pki.js';

vi.mock('node:crypto', async (original) => {
  const crypto = await original();
  return { ...crypto, verify: vi.fn(crypto.verify), createPublicKey: vi.fn(crypto.createPublicKey) };
});

function costOf(chain) {
  vi.clearAllMocks();
  const { ok } = verifyAndroidAttestation(chain, { challenge: CHALLENGE, at: AT, roots: ROOTS });
  return { ok, signatures: verify.mock.calls.length, imports: createPublicKey.mock.calls.length };
}

test("of a known chain only the leaf's signature is checked again", () => {
  const { chain } = androidChain();
  costOf(chain);
  expect(costOf(chain)).toEqual({ ok: true, signatures: 1, imports: 0 });
  clearPathCaches();
  expect(costOf(chain)).toEqual({ ok: true, signatures: 3, imports: 3 });
});

test('no key of a chain is imported before a trusted one has vouched for it', () => {
  const { chain } = androidChain();
  clearPathCaches();
  expect(costOf(chain.slice(0, 2))).toEqual({ ok: false, signatures: 1, imports: 1 });
});

test('a refused chain cannot spoil what is remembered', () => {
  const { chain } = androidChain();
  costOf(chain);
  expect(costOf(chain.with(2, androidChain().chain[2])).ok).toBe(false);
  expect(costOf(chain)).toEqual({ ok: true, signatures: 1, imports: 0 });
});
