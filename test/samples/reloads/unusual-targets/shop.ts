export { place } from './orders'
export const later = async () => (await import('./mail')).send()
