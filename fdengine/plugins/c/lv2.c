/* An LV2 plug-in for each channel count, over the C library. lv2.py describes the same ports. */
#include <stdlib.h>
#include <string.h>

#include "identity.h"
#include "library.h"
#include "lv2_abi.h"

/* After the audio inputs and outputs. */
enum { EVENTS_PORT, LATENCY_PORT, FIRST_PARAMETER_PORT };
enum { BYPASS_PARAMETER = 0 }; /* LV2 has its opposite, "enabled" */

typedef struct {
    const float *port;
    float last; /* only a change is passed on, so exported values keep their double precision */
} Knob;

typedef struct {
    fd_effect *effect;
    uint32_t channels;
    const float *inputs[2];
    float *outputs[2], *latency;
    const Sequence *events;
    struct {
        uint32_t midi, object, blank, bpm, float32, float64;
    } ids; /* all 0 in a host that maps no URIs */
    Knob knobs[];
} Plugin;

static const int plugin_channels[] = {PLUGIN_CHANNELS};
static const Descriptor descriptors[PLUGIN_COUNT];

static float port_value(int parameter, double value) {
    return parameter == BYPASS_PARAMETER ? 1 - value : value;
}

static void map_uris(Plugin *plugin, const UridMap *urids) {
    plugin->ids.midi = urids->map(urids->handle, MIDI_EVENT);
    plugin->ids.object = urids->map(urids->handle, ATOM_OBJECT);
    plugin->ids.blank = urids->map(urids->handle, ATOM_BLANK);
    plugin->ids.bpm = urids->map(urids->handle, TIME_BPM);
    plugin->ids.float32 = urids->map(urids->handle, ATOM_FLOAT);
    plugin->ids.float64 = urids->map(urids->handle, ATOM_DOUBLE);
}

static void *instantiate(const Descriptor *descriptor, double sample_rate, const char *bundle,
                         const Feature *const *features) {
    (void)bundle;
    Plugin *plugin = calloc(1, sizeof *plugin + fd_parameter_count() * sizeof(Knob));
    if (!plugin) return NULL;
    for (int k = 0; k < PLUGIN_COUNT; k++)
        if (!strcmp(descriptor->uri, descriptors[k].uri)) plugin->channels = plugin_channels[k];
    plugin->effect = fd_create(sample_rate, plugin->channels);
    if (!plugin->effect) {
        free(plugin);
        return NULL;
    }
    for (int k = 0; k < fd_parameter_count(); k++)
        plugin->knobs[k].last = port_value(k, fd_parameter_at(k)->initial);
    for (; features && *features; features++)
        if (!strcmp((*features)->uri, URID_MAP)) map_uris(plugin, (*features)->data);
    return plugin;
}

static void connect_port(void *handle, uint32_t port, void *data) {
    Plugin *plugin = handle;
    uint32_t channels = plugin->channels, other = port - 2 * channels;
    if (port < channels) plugin->inputs[port] = data;
    else if (port < 2 * channels) plugin->outputs[port - channels] = data;
    else if (other == EVENTS_PORT) plugin->events = data;
    else if (other == LATENCY_PORT) plugin->latency = data;
    else if (other - FIRST_PARAMETER_PORT < (uint32_t)fd_parameter_count())
        plugin->knobs[other - FIRST_PARAMETER_PORT].port = data;
}

static void activate(void *handle) { fd_reset(((Plugin *)handle)->effect); }

static void read_knobs(Plugin *plugin) {
    for (int k = 0; k < fd_parameter_count(); k++) {
        Knob *knob = &plugin->knobs[k];
        if (!knob->port || *knob->port == knob->last) continue;
        const fd_parameter *parameter = fd_parameter_at(k);
        knob->last = *knob->port;
        double value = port_value(k, knob->last);
        if (value == (float)parameter->initial) value = parameter->initial;
        fd_set_parameter(plugin->effect, k, value);
    }
}

static const char *end_of(const Atom *atom) { return (const char *)(atom + 1) + atom->size; }

static const void *after(const Atom *atom) { return end_of(atom) + -atom->size % 8; }

/* Whether an event or a property, which ends in `atom`, lies inside its container. */
static int is_inside(const Atom *atom, const Atom *container) {
    return (const char *)(atom + 1) <= end_of(container) && end_of(atom) <= end_of(container);
}

static void read_tempo(Plugin *plugin, const Atom *object) {
    const Property *property = (const void *)((const Object *)object + 1);
    for (; is_inside(&property->value, object); property = after(&property->value)) {
        if (property->key != plugin->ids.bpm) continue;
        if (property->value.type == plugin->ids.float32)
            fd_set_tempo(plugin->effect, *(const float *)(property + 1));
        else if (property->value.type == plugin->ids.float64)
            fd_set_tempo(plugin->effect, *(const double *)(property + 1));
    }
}

static void process(Plugin *plugin, uint32_t start, uint32_t end) {
    const float *inputs[2];
    float *outputs[2];
    for (uint32_t c = 0; c < plugin->channels; c++) {
        inputs[c] = plugin->inputs[c] ? plugin->inputs[c] + start : NULL;
        outputs[c] = plugin->outputs[c] ? plugin->outputs[c] + start : NULL;
    }
    fd_process(plugin->effect, inputs, outputs, end - start);
}

static void run(void *handle, uint32_t frames) {
    Plugin *plugin = handle;
    uint32_t done = 0;
    read_knobs(plugin);
    if (plugin->latency) *plugin->latency = fd_latency(plugin->effect);
    if (plugin->events && plugin->ids.midi) {
        const Event *event = (const void *)(plugin->events + 1);
        for (; is_inside(&event->body, &plugin->events->atom); event = after(&event->body)) {
            uint32_t due = event->frame < done ? done : event->frame > frames ? frames : event->frame;
            process(plugin, done, due);
            done = due;
            if (event->body.type == plugin->ids.midi)
                fd_send_midi(plugin->effect, 0, (const uint8_t *)(event + 1), event->body.size);
            else if (event->body.type == plugin->ids.object || event->body.type == plugin->ids.blank)
                read_tempo(plugin, &event->body);
        }
    }
    process(plugin, done, frames);
}

static void cleanup(void *handle) {
    fd_destroy(((Plugin *)handle)->effect);
    free(handle);
}

static const void *extension_data(const char *uri) {
    (void)uri;
    return NULL;
}

#define DESCRIPTOR(uri) {uri, instantiate, connect_port, activate, run, NULL, cleanup, extension_data},
static const Descriptor descriptors[PLUGIN_COUNT] = {FOR_EACH_URI(DESCRIPTOR)};

EXPORTED const Descriptor *lv2_descriptor(uint32_t index) {
    return index < PLUGIN_COUNT ? &descriptors[index] : NULL;
}
