#include "options.h"

#include <cmath>
#include <locale>
#include <sstream>
#include <stdexcept>

namespace knoma::radio {
namespace {

Fault parse_fault(const std::string& key, const std::string& text) {
  const std::map<std::string, Fault> faults{
      {"none", Fault::none}, {"dead", Fault::dead}, {"unplugged", Fault::unplugged}};
  if (faults.count(text) == 0) {
    throw std::invalid_argument("knoma_virtual: " + key +
                                " must be none, dead or unplugged, not '" + text +
                                "'; a high gain makes an antenna clip");
  }
  return faults.at(text);
}

}  // namespace

double parse_number(const std::string& key, const std::string& text, double low, double high) {
  std::istringstream input(text);
  input.imbue(std::locale::classic());  // Qt sets the user's locale, with its decimal comma
  double value = 0;
  if (input >> value && input.eof() && value >= low && value <= high) {
    return value;
  }
  std::ostringstream message;
  message << "knoma_virtual: " << key << " must be a number from " << low << " to " << high
          << ", not '" << text << "'";
  throw std::invalid_argument(message.str());
}

Options::Options(const std::map<std::string, std::string>& args) {
  auto unread = args;
  std::string known;
  const auto text = [&](const std::string& key, const std::string& fallback) {
    known += " " + key;
    const auto found = unread.extract(key);
    return found ? found.mapped() : fallback;
  };
  const auto number = [&](const std::string& key, const std::string& fallback, double low,
                          double high) {
    return parse_number(key, text(key, fallback), low, high);
  };
  const auto whole = [&](const char* key, const char* fallback, double low, double high) {
    const double value = number(key, fallback, low, high);
    if (value != std::floor(value)) {
      throw std::invalid_argument(std::string("knoma_virtual: ") + key + " must be a whole number");
    }
    return static_cast<int64_t>(value);
  };
  const auto level = [&](const char* key) -> std::optional<double> {
    const std::string value = text(key, "off");
    return value == "off" ? std::nullopt : std::optional(parse_number(key, value, -300, 60));
  };

  air = text("air", "");
  name = text("name", "");
  const std::string pace = text("pace", "realtime");
  lockstep = pace == "lockstep";
  ppm = number("ppm", "0", -1000, 1000);
  clock = number("clock", "0", 0, 4e9);
  path_gain = number("path_gain", "0", -300, 60);
  delay = number("delay", "0", 0, 0.005);
  phase = number("phase", "0", -1000, 1000);
  const std::string noise = text("noise", "-80");
  parse_number("noise", noise, -300, 60);
  const auto count = whole("antennas", "1", 1, max_antennas);
  const double correlation = number("correlation", "0", 0, 1);
  for (int index = 0; index < count; ++index) {
    const auto key = [&](const char* stem) { return stem + std::to_string(index); };
    antennas.push_back({{index, correlation},
                        number(key("noise"), noise, -300, 60),
                        number(key("gain"), "0", -300, 120),
                        number(key("phase"), "0", -1000, 1000),
                        parse_fault(key("fault"), text(key("fault"), "none"))});
  }
  lo_leakage = level("lo_leakage");
  self_gain = level("self_gain");
  seed = whole("seed", "0", 0, 1e15);
  for (const unsigned char letter : name) {
    seed = (seed + 1) * 0x100000001b3 + letter;
  }
  const std::string tdl = text("tdl", "off");
  scattering = {tdl == "off" ? '\0' : tdl[0], number("delay_spread", "0", 0, max_delay_spread),
                number("doppler", "0", 0, 1000), seed};
  linewidth = number("linewidth", "0", 0, 1e4);
  drift = number("drift", "0", -1e4, 1e4);
  const double edge = max_rate / 2;
  tone = {level("tone"), number("tone_frequency", "100e3", -edge, edge)};
  chirps = {level("chirps"), number("chirps_frequency", "100e3", -edge, edge),
            number("chirps_bandwidth", "125e3", 0, max_rate),
            number("chirps_period", "1.024e-3", 1e-5, 1000)};
  pulses = {level("pulses"), number("pulses_duty", "0.05", 0, 1),
            number("pulses_period", "6e-3", 1e-5, 1000)};
  overflow_every = whole("overflow_every", "0", 0, 1e15);
  overflow_samples = whole("overflow_samples", "1000", 1, 1e9);
  step = number("step", "0.002", 1e-4, 1);
  receivers = static_cast<int>(whole("receivers", "1", 1, max_radios));

  through_uhd = unread.count("type") != 0 && unread.at("type") == "soapy";
  // UHD and SoapySDR add these themselves.
  for (const char* key : {"type", "driver", "label", "serial", "soapy_uhd_no_deeper", ""}) {
    unread.erase(key);
  }
  if (!unread.empty()) {
    throw std::invalid_argument("knoma_virtual: unknown argument '" + unread.begin()->first +
                                "'; with antennas=" + std::to_string(count) +
                                ", the arguments are" + known);
  }
  if (air.empty()) {
    throw std::invalid_argument(
        "knoma_virtual: add air=PATH, a file that the radios share, such as /dev/shm/air");
  }
  if (!lockstep && pace != "realtime") {
    throw std::invalid_argument("knoma_virtual: pace must be realtime or lockstep, not '" + pace +
                                "'");
  }
  if (tdl != "off" && (tdl.size() != 1 || tdl[0] < 'A' || tdl[0] > 'E')) {
    throw std::invalid_argument("knoma_virtual: tdl must be A, B, C, D, E or off, not '" + tdl +
                                "'");
  }
  if (!scattering.model && (scattering.delay_spread > 0 || scattering.doppler > 0)) {
    throw std::invalid_argument(
        "knoma_virtual: delay_spread and doppler need a multipath profile; add one, such as tdl=C");
  }
  for (const auto& [key, value] : args) {
    const std::string kind = key.substr(0, key.find('_'));
    if ((kind == "tone" || kind == "chirps" || kind == "pulses") && args.count(kind) == 0) {
      std::ostringstream message;
      message << "knoma_virtual: " << key << " needs a level in dBFS, such as " << kind << "=-30";
      throw std::invalid_argument(message.str());
    }
  }
}

}  // namespace knoma::radio
