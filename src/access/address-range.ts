import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { addressRangeSchema } from '../http/client.js';
import { TextError } from './text-error.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

export interface AddressRange {
  readonly network: Address;
  readonly bits: number;
}

/** How many bits of an IPv4-mapped address come before the IPv4 one. */
const MAPPED_PREFIX = 96;

/** An address or a CIDR range. A range of IPv4-mapped addresses becomes the IPv4 range. */
export function parseRange(text: string, offset = 0): AddressRange {
  if (!addressRangeSchema.safeParse(text).success) {
    throw new TextError('needs an IP address or a CIDR range here, like 10.0.0.1, 10.0.0.0/8 or fd00::/8', offset);
  }
  const [address = '', mask] = text.split('/');
  const network = parse(address);
  const bits = Number(mask ?? (network instanceof ipaddr.IPv4 ? 32 : 128));
  const plain = unmapped(network);
  return plain !== network && bits >= MAPPED_PREFIX
    ? { network: plain, bits: bits - MAPPED_PREFIX }
    : { network, bits };
}

let lastText = '';
let lastAddress: Address | undefined;

/** Nothing if `text` is not an address. */
export function inRanges(text: string, ranges: readonly AddressRange[]): boolean | undefined {
  // One request may meet many ranges, and parsing costs more than comparing.
  if (text !== lastText) {
    lastAddress = isIP(text) === 0 ? undefined : unmapped(parse(text));
    lastText = text;
  }
  const address = lastAddress;
  return (
    address && ranges.some(({ network, bits }) => address.kind() === network.kind() && address.match(network, bits))
  );
}

/** Whether, between them, they hold every IPv4 address or every IPv6 address. */
export function holdEveryAddress(ranges: readonly AddressRange[]): boolean {
  return ['ipv4', 'ipv6'].some((kind) => {
    const outermost: AddressRange[] = [];
    for (const range of ranges.filter(({ network }) => network.kind() === kind).sort((a, b) => a.bits - b.bits)) {
      if (!outermost.some(({ network, bits }) => range.network.match(network, bits))) outermost.push(range);
    }
    return outermost.reduce((share, { bits }) => share + 2 ** -bits, 0) >= 1;
  });
}

/** A zone, as in `fe80::1%eth0`, is no part of the address. */
function parse(text: string): Address {
  return text.includes(':') ? ipaddr.IPv6.parse(text.replace(/%.*/, '')) : ipaddr.IPv4.parse(text);
}

function unmapped(address: Address): Address {
  return address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() ? address.toIPv4Address() : address;
}
