import { send, from } from './mail'

export const atLoad = send()
export const place = () => [atLoad, send(), from]
