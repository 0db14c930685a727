// What the routes for issuers have in common.
import { Type } from '@sinclair/typebox';

export const OPEN = { 'access-control-allow-origin': '*', 'access-control-expose-headers': 'etag' };
export const discovery = { method: 'GET', tag: 'Status lists and keys' } as const;

export const content = (description: string, type: string): object => ({
  description,
  content: { [type]: { schema: Type.String() } },
});
