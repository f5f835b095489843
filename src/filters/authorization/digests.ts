/** These describe a body's bytes. Once it is filtered they are wrong, and they let its original be guessed at. */
export const DIGEST_HEADERS: readonly string[] = ['content-md5', 'digest', 'content-digest', 'repr-digest'];
