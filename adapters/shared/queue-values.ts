/** How many expired values a write deletes for each that it may add, so that no sweep is needed to keep up. */
export const VALUES_DELETED_PER_WRITE = 4;
