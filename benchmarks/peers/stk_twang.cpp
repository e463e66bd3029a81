// A bank of STK's Twang strings, mixed to mono in blocks, for bench_strings.py;
// and one note of its Guitar, for bench_string_presets.py.

#include <stk/Guitar.h>
#include <stk/Twang.h>

#include <algorithm>
#include <vector>

namespace {

constexpr int kBlock = 256;
constexpr double kLowestHz = 20.0;
constexpr double kLoopGain = 0.9999;

using Bank = std::vector<stk::Twang>;

}  // namespace

extern "C" {

// Each string is plucked with an impulse.
void* twang_new(double sample_rate, const double* frequencies, int count) {
  stk::Stk::setSampleRate(sample_rate);
  auto* bank = new Bank(count, stk::Twang(kLowestHz));
  for (int k = 0; k < count; ++k) {
    stk::Twang& string = (*bank)[k];
    string.setLoopGain(kLoopGain);
    string.setPluckPosition(0.18);
    string.setFrequency(frequencies[k]);
    string.tick(1.0);
  }
  return bank;
}

// One string at a time through a block, which keeps its state in the cache.
void twang_by_string(void* strings, double* out, int frames) {
  std::fill_n(out, frames, 0.0);
  for (int start = 0; start < frames; start += kBlock) {
    const int end = std::min(start + kBlock, frames);
    for (stk::Twang& string : *static_cast<Bank*>(strings))
      for (int n = start; n < end; ++n) out[n] += string.tick(0.0);
  }
}

// Every string for each frame, which lets their recursions overlap.
void twang_by_frame(void* strings, double* out, int frames) {
  for (int n = 0; n < frames; ++n) {
    double sum = 0.0;
    for (stk::Twang& string : *static_cast<Bank*>(strings)) sum += string.tick(0.0);
    out[n] = sum;
  }
}

// With the default excitation, a burst of noise. Its seed comes from the clock.
void guitar_note(double sample_rate, double hz, double velocity, double* out, int frames) {
  stk::Stk::setSampleRate(sample_rate);
  stk::Guitar guitar(1);
  guitar.noteOn(hz, velocity);
  for (int n = 0; n < frames; ++n) out[n] = guitar.tick();
}

void twang_delete(void* strings) { delete static_cast<Bank*>(strings); }
}
