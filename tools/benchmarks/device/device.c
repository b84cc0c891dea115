/* A wayside controller with twelve planted bugs, for measuring fuzzers.
 *
 * device.yaml gives its protocol. Build it with `cc -O2 -o device device.c`, or with afl-cc.
 * Each bug is a call of strikes(), which appends the bug's number to the log as one line.
 * Do not tune a fuzzer to this file: the benchmark would then measure nothing.
 */
#include <arpa/inet.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

static const char USAGE[] =
    "usage: device PORT [options]   listen on UDP 127.0.0.1:PORT; 0 takes a free port\n"
    "  --bugs all|none|N,N,...      the bugs to enable, from 1 to 12 (default: all)\n"
    "  --log FILE                   append a bug's number to FILE when it strikes\n"
    "  --delay MIN-MAX              work this many ms on each request before the reply\n"
    "  --loss PERCENT               lose this share of the replies\n"
    "  --seed N                     for delays, losses and route numbers (default: 1)\n";

enum { BUGS = 12, INTERLOCKING = 1, CONTROLLER = 33, HEADER = 8, CRC = 2, WINDOW = 32 };
enum { ELEMENTS = 8, MAX_NAME = 16, MAX_EVENTS = 16, TIMERS = 1000 };
enum { CONNECT = 0x01, DISCONNECT, SET_MODE, READ_STATUS, READ_EVENTS,
       MOVE_POINTS = 0x10, SET_SIGNAL, SET_ROUTE, RELEASE_ROUTE, SET_CURRENT_LIMITS = 0x20,
       ACKNOWLEDGE = 0x80, STATUS, EVENTS, ROUTE_SET };
enum { ACCEPTED, BAD_SEQUENCE, UNKNOWN_REQUEST, BAD_SIZE, BAD_VALUE, WRONG_STATE, LOCKED,
       NO_SUCH_ROUTE, NO_RESOURCES };
enum { DISCONNECTED, STANDBY, OPERATION, MAINTENANCE };

static unsigned enabled_bugs = ~0u;
static int log_file = -1;

static uint8_t state, reverse_points, clear_signals;
static uint16_t last_sequence, events[MAX_EVENTS];
static uint32_t routes[ELEMENTS]; /* the route that locks each set of points, or 0 */
static uint32_t released_route;
static bool stale_lock, limits_unsaved;
static int refusals_left, leaked_timers;

static uint8_t reply[64];
static size_t reply_size;

static bool strikes(int bug, bool condition) {
    if (!condition || !(enabled_bugs >> bug & 1)) return false;
    if (log_file >= 0) dprintf(log_file, "%d\n", bug);
    return true;
}

static void hang(void) {
    for (;;) pause();
}

static uint16_t get16(const uint8_t *at) { return at[0] << 8 | at[1]; }

static void put(uint32_t value, int bytes) {
    while (bytes--) reply[reply_size++] = value >> 8 * bytes;
}

static uint16_t crc16(const uint8_t *data, size_t size) {
    uint16_t crc = 0xFFFF;
    while (size--) {
        uint8_t x = crc >> 8 ^ *data++;
        x ^= x >> 4;
        crc = crc << 8 ^ x << 12 ^ x << 5 ^ x;
    }
    return crc;
}

static uint8_t locked_points(void) {
    uint8_t locked = 0;
    for (int i = 0; i < ELEMENTS; i++) locked |= (routes[i] != 0) << i;
    return locked;
}

static void enter_state(uint8_t next) {
    stale_lock = next == MAINTENANCE && locked_points();
    memset(routes, 0, sizeof routes);
    released_route = clear_signals = 0;
    state = next;
}

static int on_connect(const uint8_t *body) {
    if (strikes(1, body[1] > 2 * MAX_NAME)) abort(); /* the name overruns its buffer */
    if (body[0] < 1 || body[0] > 2 || body[1] > MAX_NAME) return BAD_VALUE;
    for (int i = 0; i < body[1]; i++)
        if (body[2 + i] > 0x7F) return BAD_VALUE;
    if (state != DISCONNECTED) limits_unsaved = false;
    enter_state(STANDBY);
    return ACCEPTED;
}

static int on_disconnect(const uint8_t *body) {
    if (body[0] > 2) return BAD_VALUE;
    enter_state(DISCONNECTED);
    return ACCEPTED;
}

static int on_set_mode(const uint8_t *body) {
    if (body[0] < STANDBY || body[0] > MAINTENANCE) return BAD_VALUE;
    /* Waits for limits to be saved by a session that has ended. */
    if (strikes(6, limits_unsaved && state == STANDBY && body[0] == OPERATION)) hang();
    limits_unsaved = false;
    enter_state(body[0]);
    return ACCEPTED;
}

static int on_read_status(const uint8_t *body) {
    (void)body;
    put(reverse_points, 1);
    put(locked_points(), 1);
    put(clear_signals, 1);
    return ACCEPTED;
}

static int on_read_events(const uint8_t *body) {
    uint16_t code = get16(body);
    int limit = body[2], count = 0;
    bool overlong = strikes(4, limit > MAX_EVENTS); /* the reply claims more than it holds */
    if (!overlong && (limit < 1 || limit > MAX_EVENTS)) return BAD_VALUE;
    if (strikes(9, code == 0x9D47)) abort(); /* a factory test that was left in */
    size_t count_at = reply_size++;
    for (int i = 0; i < MAX_EVENTS && count < limit; i++)
        if (events[i] && (!code || events[i] == code)) {
            put(events[i], 2);
            count++;
        }
    reply[count_at] = overlong ? limit : count;
    return ACCEPTED;
}

static int on_move_points(const uint8_t *body) {
    if (strikes(2, body[0] == ELEMENTS)) abort(); /* one past the end of the table */
    if (body[0] >= ELEMENTS || body[1] > 1) return BAD_VALUE;
    if (strikes(5, stale_lock)) abort(); /* follows a lock to a route that is gone */
    if (routes[body[0]]) return LOCKED;
    reverse_points = (reverse_points & ~(1 << body[0])) | body[1] << body[0];
    leaked_timers++; /* the timer that supervises the movement is never freed */
    return ACCEPTED;
}

static int on_set_signal(const uint8_t *body) {
    if (body[0] >= ELEMENTS || body[1] > 2) return BAD_VALUE;
    clear_signals = (clear_signals & ~(1 << body[0])) | (body[1] != 0) << body[0];
    return ACCEPTED;
}

static int on_set_route(const uint8_t *body) {
    int first = get16(body), last = get16(body + 2), points = body[4];
    if (first < 1 || first > 999 || last < 1 || last > 999 || points >= ELEMENTS) return BAD_VALUE;
    if (routes[points]) return LOCKED;
    if (strikes(7, first == last)) hang(); /* the search for a path never ends */
    released_route = 0;
    routes[points] = random() | 1;
    put(routes[points], 4);
    return ACCEPTED;
}

static int on_release_route(const uint8_t *body) {
    uint32_t route = (uint32_t)get16(body) << 16 | get16(body + 2);
    if (!route) return NO_SUCH_ROUTE;
    if (strikes(10, route == released_route)) abort(); /* freed twice */
    for (int i = 0; i < ELEMENTS; i++)
        if (routes[i] == route) {
            routes[i] = 0;
            released_route = route;
            return ACCEPTED;
        }
    return NO_SUCH_ROUTE;
}

static int on_set_current_limits(const uint8_t *body) {
    int low = get16(body), high = get16(body + 2);
    if (low < 100 || high > 9000 || low > high) return BAD_VALUE;
    if (strikes(8, high == low + 1)) abort(); /* divides by the number of steps between them */
    limits_unsaved = true;
    return ACCEPTED;
}

#define IN(state) (1 << (state))
#define IN_SESSION (IN(STANDBY) | IN(OPERATION) | IN(MAINTENANCE))
#define ALWAYS (IN(DISCONNECTED) | IN_SESSION)

static const struct request {
    int (*handle)(const uint8_t *body);
    uint8_t size, states, reply;
} REQUESTS[256] = {
    [CONNECT] = {on_connect, 2, ALWAYS, ACKNOWLEDGE},
    [DISCONNECT] = {on_disconnect, 1, IN_SESSION, ACKNOWLEDGE},
    [SET_MODE] = {on_set_mode, 1, IN_SESSION, ACKNOWLEDGE},
    [READ_STATUS] = {on_read_status, 0, ALWAYS, STATUS},
    [READ_EVENTS] = {on_read_events, 3, IN_SESSION, EVENTS},
    [MOVE_POINTS] = {on_move_points, 2, IN(OPERATION) | IN(MAINTENANCE), ACKNOWLEDGE},
    [SET_SIGNAL] = {on_set_signal, 2, IN(OPERATION), ACKNOWLEDGE},
    [SET_ROUTE] = {on_set_route, 5, IN(OPERATION), ROUTE_SET},
    [RELEASE_ROUTE] = {on_release_route, 4, IN(OPERATION), ACKNOWLEDGE},
    [SET_CURRENT_LIMITS] = {on_set_current_limits, 4, IN(MAINTENANCE), ACKNOWLEDGE},
};

static int execute(uint8_t kind, uint16_t sequence, const uint8_t *body, size_t size) {
    const struct request *request = &REQUESTS[kind];
    uint16_t ahead = sequence - last_sequence;
    bool in_window = ahead >= 1 && ahead <= WINDOW, in_session = state != DISCONNECTED;
    if (in_session && !in_window && kind != CONNECT) return BAD_SEQUENCE;
    /* The wrap is taken for a step back, and the input is barred for a while. */
    if (strikes(11, in_session && in_window && sequence < last_sequence)) refusals_left = 50;
    if (in_window || !in_session) last_sequence = sequence;
    if (refusals_left) {
        refusals_left--;
        return BAD_SEQUENCE;
    }
    static bool exhausted;
    exhausted = exhausted || strikes(12, leaked_timers == TIMERS);
    if (exhausted) return NO_RESOURCES;

    if (!request->handle) return UNKNOWN_REQUEST;
    size_t name_size = kind == CONNECT && size >= 2 ? body[1] : 0;
    if (size != request->size + name_size) return BAD_SIZE;
    if (!(request->states & IN(state))) return WRONG_STATE;
    int result = request->handle(body);
    if (result != ACCEPTED) return result;
    last_sequence = sequence;
    if (kind != READ_STATUS && kind != READ_EVENTS) {
        memmove(events + 1, events, sizeof events - sizeof *events);
        events[0] = kind;
    }
    return ACCEPTED;
}

/* Build the reply to a datagram, or return false to ignore it. */
static bool answer(const uint8_t *data, size_t size) {
    if (size < HEADER + CRC || memcmp(data, "WC", 2)) return false;
    if (data[3] != INTERLOCKING || data[4] != CONTROLLER) return false;
    if (crc16(data, size - CRC) != get16(data + size - CRC)) return false;
    /* Only half of the length check is made. */
    if (data[2] != size && !strikes(3, data[2] < size && size <= UINT8_MAX)) return false;

    reply_size = HEADER + 2;
    int result = execute(data[7], get16(data + 5), data + HEADER, size - HEADER - CRC);
    uint8_t kind = result == ACCEPTED ? REQUESTS[data[7]].reply : ACKNOWLEDGE;
    uint8_t start[] = {'W', 'C', reply_size + CRC, CONTROLLER, INTERLOCKING, data[5], data[6],
                       kind, result, state};
    memcpy(reply, start, sizeof start);
    put(crc16(reply, reply_size), CRC);
    return true;
}

static void require(bool condition, const char *text) {
    if (condition) return;
    fprintf(stderr, "device: cannot use %s\n%s", text, USAGE);
    exit(2);
}

static long parse_number(const char *text, long low, long high) {
    char *end;
    long number = strtol(text, &end, 10);
    require(end != text && !*end && number >= low && number <= high, text);
    return number;
}

static unsigned parse_bugs(char *text) {
    if (!strcmp(text, "all")) return ~0u;
    if (!strcmp(text, "none")) return 0;
    unsigned bugs = 0;
    for (char *item = strtok(text, ","); item; item = strtok(NULL, ","))
        bugs |= 1u << parse_number(item, 1, BUGS);
    return bugs;
}

static void fail(const char *what) {
    perror(what);
    exit(2);
}

int main(int argc, char **argv) {
    static const struct option OPTIONS[] = {
        {"bugs", required_argument, 0, 'b'},  {"log", required_argument, 0, 'g'},
        {"delay", required_argument, 0, 'd'}, {"loss", required_argument, 0, 'l'},
        {"seed", required_argument, 0, 's'},  {0, 0, 0, 0}};
    int min_delay = 0, max_delay = 0, loss = 0;
    for (int option; (option = getopt_long(argc, argv, "", OPTIONS, NULL)) != -1;) {
        require(option != '?', "that option");
        if (option == 'b') enabled_bugs = parse_bugs(optarg);
        if (option == 'l') loss = parse_number(optarg, 0, 100);
        if (option == 's') srandom(parse_number(optarg, 0, INT32_MAX));
        if (option == 'g' && (log_file = open(optarg, O_WRONLY | O_CREAT | O_APPEND, 0644)) < 0)
            fail(optarg);
        if (option == 'd') {
            char rest;
            require(sscanf(optarg, "%5d-%5d%c", &min_delay, &max_delay, &rest) == 2 &&
                        min_delay >= 0 && min_delay <= max_delay, optarg);
        }
    }
    require(optind == argc - 1, "these arguments: give one port");
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}); /* core files would slow each restart */

    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(parse_number(argv[optind], 0, 65535)),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr *any = (struct sockaddr *)&address;
    socklen_t address_size = sizeof address;
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    if (bind(udp, any, address_size) || getsockname(udp, any, &address_size)) fail("device: bind");
    printf("listening on 127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);

    for (;;) {
        uint8_t data[256]; /* one more than a telegram can have, so a longer one is never valid */
        ssize_t size = recvfrom(udp, data, sizeof data, 0, any, &address_size);
        if (size < 0 || !answer(data, size)) continue;
        if (max_delay) usleep(min_delay * 1000 + random() % ((max_delay - min_delay) * 1000 + 1));
        if (loss && random() % 100 < loss) continue;
        sendto(udp, reply, reply_size, 0, any, address_size);
    }
}
