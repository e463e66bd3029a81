// JUCE's dsp::DelayLine, with a delay for every sample.
#include <juce_dsp/juce_dsp.h>
#include <juce_dsp/processors/juce_DelayLine.cpp>  // in this unit so that it inlines: JUCE's best case

template <class Interpolation>
static void run(const float* x, const float* delay, float* y, int frames) {
    juce::dsp::DelayLine<float, Interpolation> line{1024};
    line.prepare({48000.0, 256, 1});
    for (int n = 0; n < frames; ++n) {
        line.pushSample(0, x[n]);
        y[n] = line.popSample(0, delay[n]);
    }
}

namespace Types = juce::dsp::DelayLineInterpolationTypes;
extern "C" {
void linear(const float* x, const float* d, float* y, int n) { run<Types::Linear>(x, d, y, n); }
void lagrange(const float* x, const float* d, float* y, int n) { run<Types::Lagrange3rd>(x, d, y, n); }
void thiran(const float* x, const float* d, float* y, int n) { run<Types::Thiran>(x, d, y, n); }
}
